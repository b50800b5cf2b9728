"""Array types, and the checks that arrays pass where they enter."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gridlane._errors import InputError

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

AnyArray = TypeVar("AnyArray", bound=NDArray[Any])


def read_only(array: AnyArray) -> AnyArray:
    """The same array, closed to writing."""
    array.flags.writeable = False
    return array


def as_floats(name: str, values: object) -> Floats:
    """The argument `name` as a C-ordered array of reals."""
    return _converted(name, values, np.float64, "real numbers")


def as_complexes(name: str, values: object) -> Complexes:
    """The argument `name` as a C-ordered array of complex numbers."""
    return _converted(name, values, np.complex128, "numbers")


def _converted(name: str, values: object, dtype: type, what: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
        if values is not None and (array.dtype.kind != "c" or dtype is np.complex128):
            return np.asarray(array, dtype, order="C")
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be an array of {what}.")


def require_finite(name: str, array: NDArray[Any]) -> None:
    """Refuse NaN and infinity, naming the first such entry."""
    finite = np.isfinite(array)
    if not finite.all():
        where = np.unravel_index(finite.argmin(), array.shape)
        index = f"[{', '.join(map(str, where))}]" if where else ""
        raise InputError(f"{name}{index} is {array[where]}; it must be finite.")
