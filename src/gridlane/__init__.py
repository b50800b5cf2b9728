"""Fast power-system studies: lines, planning, state estimation and distance relaying."""

import lazy_loader

__version__ = "0.1.0"

# The names are those of __init__.pyi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
