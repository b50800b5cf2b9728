"""The instruction set that the kernels use."""

import os

from gridlane._errors import choose

LEVELS = ("baseline", "avx2", "avx512")


def requested_cap() -> int:
    """The index in `LEVELS` that ``GRIDLANE_SIMD`` allows."""
    name = os.environ.get("GRIDLANE_SIMD") or LEVELS[-1]
    return LEVELS.index(choose("GRIDLANE_SIMD level", name, LEVELS))


def simd_level() -> str:
    """The kernels in use: ``"baseline"``, ``"avx2"`` or ``"avx512"``.

    This is the best that the processor has, capped by the environment variable ``GRIDLANE_SIMD``
    as it stood when the kernels were first loaded.
    """
    requested_cap()  # a misspelt level is an InputError here, but an ImportError from the extension
    from gridlane import _core

    return LEVELS[_core.simd_level()]
