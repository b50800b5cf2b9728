"""Screen every single-branch outage of the IEEE 118-bus system, and trace the worst to collapse."""

import warnings

import numpy as np

import gridlane as gl

net = gl.read_network("case118").scaled(1.3)
branches = np.arange(net.from_bus.size)

with warnings.catch_warnings():
    warnings.simplefilter("ignore", gl.InputWarning)  # the table says which outages island a part
    flows = gl.power_flow_batch(net, outages=branches, q_limits=True)

table = flows.to_pandas().assign(from_bus=net.from_bus, to_bus=net.to_bus)
worst = table[table.converged & ~table.islanded].nsmallest(5, "vm_min")
print(flows)
print(worst[["from_bus", "to_bus", "vm_min", "losses_mw"]].round(3))

weakened = net.replace(branch_in_service=branches != worst.index[0])
for name, network in (("intact", net), ("after the worst outage", weakened)):
    margin = gl.margin(network, q_limits=True)
    print(f"{name}: {margin.margin_mw:,.0f} MW to collapse, weakest at bus {margin.weakest_bus}")
