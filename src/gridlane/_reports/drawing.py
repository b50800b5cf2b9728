"""A network as a drawing. Case files hold no coordinates, so buses are laid out such that distance
on the page follows distance in branches."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.sparse.csgraph import shortest_path

from gridlane._arrays import Floats
from gridlane._estimation.topology import neighbours
from gridlane._grid.network import Network
from gridlane._reports.plots import GREY, figure

_PIVOTS = 40
_MOST_REFINED = 500  # buses; the refinement is quadratic in them
_REFINEMENTS = 150
_MOST_NAMED = 150
_MOST_VECTOR = 500  # beyond this, marks are drawn as pixels to keep a page small


def bus_positions(net: Network) -> Floats:
    """(B, 2), by Brandes and Pich's pivot scaling and, for small networks, stress majorisation."""
    graph, count = neighbours(net), net.bus.size

    def hops(sources: int | None) -> Floats:
        distance: Floats = shortest_path(graph, unweighted=True, indices=sources)
        apart = np.isinf(distance)
        distance[apart] = distance[~apart].max() + 2
        return distance

    rows, nearest = [], np.full(count, np.inf)
    for _ in range(min(_PIVOTS, count)):
        rows.append(hops(int(nearest.argmax())))
        nearest = np.minimum(nearest, rows[-1])
    square = np.array(rows) ** 2
    square += square.mean() - square.mean(axis=0) - square.mean(axis=1, keepdims=True)
    # The jitter parts buses that are alike, such as two leaves of one bus.
    position = np.random.default_rng(0).normal(0, 0.15, (count, 2))
    if count > 2:
        _, strength, axes = np.linalg.svd(square, full_matrices=False)
        plane = axes[:2].T * np.sqrt(strength[:2])
        position += plane * (np.max(rows) / np.ptp(plane[:, 0]))
    return _majorised(position, hops(None)) if 1 < count <= _MOST_REFINED else position


def _majorised(position: Floats, distance: Floats) -> Floats:
    """Lowers the sum of (|x_i - x_j| / d_ij - 1)² (Gansner, Koren and North)."""
    np.fill_diagonal(distance, np.inf)
    weight = distance**-2
    spread = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight, hermitian=True, rcond=1e-10)
    point = position @ [1, 1j]
    for _ in range(_REFINEMENTS):
        gap = point[:, None] - point
        point = spread @ (gap / (np.maximum(np.abs(gap), 1e-9) * distance)).sum(axis=1)
    flat = np.column_stack([point.real, point.imag])
    widest_first: Floats = flat @ np.linalg.svd(flat, full_matrices=False)[2].T
    return widest_first


class Drawing:
    """Branches in grey, on which the caller marks buses and branch ends."""

    def __init__(self, net: Network) -> None:
        self._net, self.position = net, bus_positions(net)
        count = net.bus.size
        self._pixels = count > _MOST_VECTOR
        self._named = count <= _MOST_NAMED
        #: The area of a bus's mark, in points².
        self.size = float(np.clip(20_000 / count, 130, 380) if self._named else 14_000 / count + 1)
        self.figure, (axes,) = figure(height=5.0 if count < 40 else 7.5)
        self.axes: Axes = axes
        axes.set_axis_off()
        closed = net._closed_branches()
        ends = np.column_stack([net.from_index, net.to_index])[closed]
        width = 0.4 if self._pixels else 1.1
        lines = LineCollection(list(self.position[ends]), colors=GREY, linewidths=width, zorder=1)
        lines.set_rasterized(self._pixels)
        axes.add_collection(lines)
        axes.margins(0.05)

    def mark(
        self, where: Floats, name: str, fill: str, edge: str, shape: str, scale: float = 1
    ) -> None:
        """Marks at the (N, 2) points `where`, with `name` in the legend if there are any."""
        if len(where):
            self.axes.scatter(
                where[:, 0],
                where[:, 1],
                s=self.size * scale,
                marker=shape,
                facecolors=fill,
                edgecolors=edge,
                linewidths=1.2 if self._named else 0.5,
                label=name,
                rasterized=self._pixels,
                zorder=2,
            )

    def finish(self) -> Figure:
        if self._named:
            for number, (x, y) in zip(self._net.bus, self.position, strict=True):
                size = 9 if self._net.bus.size < 60 and number < 1000 else 6
                self.axes.text(x, y, str(number), size=size, ha="center", va="center_baseline")
        self.figure.legend(
            loc="outside lower center", ncols=4, frameon=False, markerscale=(90 / self.size) ** 0.5
        )
        return self.figure
