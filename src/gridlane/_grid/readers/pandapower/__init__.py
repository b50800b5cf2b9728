"""pandapower nets, converted from their tables by the element models of pandapower's manual.

pandapower itself is never imported: its JSON loader builds whatever objects a file names.
"""
