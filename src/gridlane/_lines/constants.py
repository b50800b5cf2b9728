"""Z(f) and Y/jω of a geometry, with Z held as Chebyshev series in log f."""

import math

import numpy as np
from numpy.typing import NDArray

from gridlane._arrays import Complexes, Floats
from gridlane._core import lines as kernels
from gridlane._lines.geometry import Geometry
from gridlane._lines.rows import Rows, inverse
from gridlane._lines.source import Source, packed

EPSILON_0 = 8.8541878128e-12

# Panels are half decades at fixed frequencies, so Z(f) does not depend on the grid. One whose last
# terms are above this share of Z is halved; only waves in a soil of little loss call for that.
_TAIL = 1e-12
_MOST_HALVINGS = 6
_ANGLES = np.pi * (np.arange(kernels.CHEBYSHEV_TERMS) + 0.5) / kernels.CHEBYSHEV_TERMS
_TO_SERIES = np.cos(np.outer(np.arange(_ANGLES.size), _ANGLES)) * (2 / _ANGLES.size)
_TO_SERIES[0] /= 2
_HALF_DECADES = 10.0 ** (np.arange(-14, 27) / 2)

Panel = tuple[float, float, Complexes]


class Constants:
    """Computes each panel when it is first needed, and keeps it."""

    def __init__(self, geometry: Geometry, rows: Rows) -> None:
        self._geometry, self._rows = geometry, rows
        self._places = np.array(geometry.places)
        self._tubes, self._cable_of, elastance = (
            _coaxial(geometry) if geometry.cable else _overhead(geometry)
        )
        self._capacitance = self._finished(rows.summed(inverse(elastance)))
        self._panels: dict[int, list[Panel]] = {}

    def source(self, frequency: Floats, threads: int) -> Source:
        ordered = frequency if (frequency[1:] >= frequency[:-1]).all() else np.sort(frequency)
        panels: list[Panel] = []
        for index in np.flatnonzero(np.diff(np.searchsorted(ordered, _HALF_DECADES))).tolist():
            if index not in self._panels:
                low, high = _HALF_DECADES[index : index + 2]
                self._panels[index] = self._expand(low, high, _MOST_HALVINGS, threads)
            panels += self._panels[index]
        series = np.array([panel[2] for panel in panels])
        edges = np.array([panel[:2] for panel in panels])
        return Source(len(self._rows.labels), frequency, series, self._capacitance, edges)

    def _expand(self, low: float, high: float, halvings: int, threads: int) -> list[Panel]:
        nodes = low * (high / low) ** ((1 + np.cos(_ANGLES)) / 2)
        primitive = kernels.primitive_impedance(
            self._places,
            self._tubes,
            self._cable_of,
            bool(self._geometry.cable),
            nodes,
            _soil_conductivity(self._geometry, nodes),
            threads if len(self._places) > 8 else 1,
        )
        z = self._finished(self._rows.reduced(primitive))
        # Summed the same way for every entry, so that those equal by symmetry stay equal.
        series = (_TO_SERIES[:, :, None] * z).sum(axis=1)
        if halvings == 0 or abs(series[-2:]).max() <= _TAIL * abs(z).max(axis=1).min():
            return [(low, high, series)]
        middle = math.sqrt(low * high)
        halves = (low, middle), (middle, high)
        return [panel for half in halves for panel in self._expand(*half, halvings - 1, threads)]

    def _finished(self, matrices: Complexes) -> Complexes:
        return packed(self._rows.averaged(matrices) if self._geometry.transposed else matrices)


def _soil_conductivity(geometry: Geometry, f: Floats) -> Complexes:
    low = 1 / geometry.earth_resistivity
    if geometry.soil == "constant":
        return np.full(f.shape, low, complex)
    # The mean curve of Alipio and Visacro, as one causal function of frequency.
    rise = 1.26 * (1000 * low) ** -0.73 * (1j * f / 1e6) ** 0.54 / math.cos(0.27 * math.pi)
    return np.asarray(low * (1 + rise) + 12 * EPSILON_0 * 2j * math.pi * f, complex)


Layout = tuple[Floats, NDArray[np.int32], Complexes]


def _overhead(geometry: Geometry) -> Layout:
    """The tubes, the conductor of each, and Maxwell's potential coefficients."""
    tubes = []
    for each in geometry.conductor:
        bore = each.inner_radius or 0.0
        resistivity = each.resistivity_with_bore(bore)
        tubes.append((bore, each.outer_radius, resistivity, each.relative_permeability, 0.0))
    x, y, radius = np.array(geometry.places).T
    across = np.subtract.outer(x, x)
    distance = np.hypot(across, np.subtract.outer(y, y)) + np.diag(radius)
    elastance = np.log(np.hypot(across, np.add.outer(y, y)) / distance) / (2 * np.pi * EPSILON_0)
    return np.array(tubes), np.arange(len(tubes), dtype=np.int32), elastance


def _coaxial(geometry: Geometry) -> Layout:
    """The tubes, the cable of each, and the potential coefficients of their insulation."""
    count = len(geometry.phases)
    tubes: list[list[float]] = []
    cable_of: list[int] = []
    elastance = np.zeros((count, count), complex)
    for index, cable in enumerate(geometry.cable):
        first, inside = len(tubes), cable.layer[0].inner_radius or 0.0
        for layer in cable.layer:
            if layer.permittivity is None:
                resistivity = layer.resistivity_with_bore(inside)
                tubes.append([inside, layer.outer_radius, resistivity, layer.permeability or 1, 0])
                cable_of.append(index)
            else:
                thickness = math.log(layer.outer_radius / inside)
                tubes[-1][-1] += thickness
                permittivity = layer.permittivity * (1 - 1j * (layer.loss_tangent or 0))
                enclosed = slice(first, len(tubes))
                elastance[enclosed, enclosed] += thickness / (2 * np.pi * EPSILON_0 * permittivity)
            inside = layer.outer_radius
    return np.array(tubes), np.array(cable_of, np.int32), elastance
