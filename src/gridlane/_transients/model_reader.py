"""Reading a saved line model."""

import io
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridlane._errors import InputError, quoted
from gridlane._io.settings import parse_mapping
from gridlane._io.text import PathLike, locate, read_bytes
from gridlane._jobs import thread_count, whole_number
from gridlane._lines import Line
from gridlane._transients.checks import real
from gridlane._transients.fit_line import LONGEST, SHORTEST, checked_band, warn_of_flaws
from gridlane._transients.model import FILE_KIND, FILE_VERSION, LineModel
from gridlane._transients.passivity import assess
from gridlane._transients.rational import Rational, are_stable_pairs, as_coefficients, as_residues

_SIZE_LIMIT = 256 * 2**20
_MOST_POLES = 5000
_LARGEST = 1e40  # of any number; no product of a few overflows

Arrays = dict[str, NDArray[Any]]


def read_line_model(path: PathLike, *, threads: int | None = None) -> LineModel:
    """Read the ``.npz`` file that `LineModel.save` wrote, and test its passivity again.

    `threads` is for that test; None uses every core.
    """
    file, workers = locate(path), thread_count(threads)
    arrays = _unpack(file)
    try:
        model = _model(arrays, workers)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    warn_of_flaws(model)
    return model


def _unpack(file: Path) -> Arrays:
    data = read_bytes(file, limit=_SIZE_LIMIT)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) <= _SIZE_LIMIT:
                return {
                    name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name))
                    for name in archive.namelist()
                }
    except (
        zipfile.BadZipFile,
        zlib.error,
        ValueError,
        EOFError,
        OSError,
        RuntimeError,
        MemoryError,
    ):
        raise InputError(
            f"{file}: this is not an .npz file, or it is damaged. A line model is read from the "
            "file of `gridlane fit --out NAME.npz`."
        ) from None
    raise InputError(f"{file}: it unpacks to more than the limit of {_SIZE_LIMIT // 2**20} MiB.")


def _model(arrays: Arrays, threads: int) -> LineModel:
    if str(arrays.get("format")) != f"gridlane.{FILE_KIND}":
        raise InputError("this is no line model. `gridlane fit --out NAME.npz` writes one.")
    if (version := _take(arrays, "format_version", "iu", ()).item()) != FILE_VERSION:
        raise InputError(
            f"format version {version} is unknown to this release of gridlane, which reads "
            f"version {FILE_VERSION}."
        )
    geometry = parse_mapping(_take(arrays, "line", "U", ()).item(), "line")
    line = Line.from_dict(geometry, name=_take(arrays, "name", "U", ()).item())
    n = len(line.labels)
    poles, coefficients = _terms(arrays, "yc", n)
    constant = _take(arrays, "yc_constant", "f", (n, n))
    yc = Rational.undelayed(poles, np.concatenate([coefficients, constant[None]]))
    if not np.array_equal(yc.coefficients, yc.coefficients.swapaxes(1, 2)):
        raise InputError("yc_residues and yc_constant must be symmetric.")
    if np.any(np.diag(constant) == 0):
        raise InputError("yc_constant has a zero on its diagonal.")
    h = _propagation(arrays, n)
    band = checked_band(_take(arrays, "band", "f", (2,)))
    corrections = whole_number("corrections", _take(arrays, "corrections", "iu", ()).item(), 0)

    def scalar(name: str, least: float, most: float = np.inf) -> float:
        return real(name, _take(arrays, name, "f", ()).item(), least, most)

    return LineModel(
        line,
        scalar("length", SHORTEST, LONGEST),
        band,
        scalar("tolerance", 1e-5, 1e-2),
        scalar("yc_error", 0),
        scalar("h_error", 0),
        assess(yc, h, band, threads, corrections),
        yc,
        h,
    )


def _propagation(arrays: Arrays, n: int) -> Rational:
    poles, coefficients = _terms(arrays, "h", n)
    groups = _take(arrays, "h_groups", "iu", poles.shape).astype(np.int64)
    steps = np.diff(groups)
    if groups[0] != 0 or not np.isin(steps, (0, 1)).all() or steps[poles[:-1].imag > 0].any():
        raise InputError("h_groups must count up from 0, and keep conjugate poles together.")
    delays = _take(arrays, "delays", "f", (groups[-1] + 1,)).astype(float)
    if delays[0] <= 0 or np.any(np.diff(delays) < 0):
        raise InputError("delays must be positive and rise.")
    return Rational(poles, coefficients, groups, delays)


def _terms(arrays: Arrays, prefix: str, n: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """The poles and the real coefficients."""
    count = np.size(arrays.get(f"{prefix}_poles", 0))
    poles = _take(arrays, f"{prefix}_poles", "c", (count,)).astype(complex)
    if not 0 < count <= _MOST_POLES:
        raise InputError(f"{prefix}_poles must hold from 1 to {_MOST_POLES} poles.")
    if not are_stable_pairs(poles) or poles.real.max() > -1 / _LARGEST:
        raise InputError(f"{prefix}_poles must be stable, and real or in conjugate pairs.")
    residues = _take(arrays, f"{prefix}_residues", "c", (count, n, n)).astype(complex)
    coefficients = as_coefficients(poles, residues)
    if not np.array_equal(as_residues(poles, coefficients), residues):
        raise InputError(f"{prefix}_residues must be real or conjugate, as their poles are.")
    return poles, coefficients


def _take(arrays: Arrays, name: str, kinds: str, shape: tuple[int, ...]) -> NDArray[Any]:
    if name not in arrays:
        raise InputError(f"the array {quoted(name)} is missing.")
    array = arrays[name]
    if array.dtype.kind not in kinds or array.shape != shape:
        raise InputError(f"{name} has the wrong type or shape; the shape must be {shape}.")
    if kinds != "U" and not np.all(np.abs(array) < _LARGEST):
        raise InputError(f"{name} holds a number that is not finite, or far too large.")
    return array
