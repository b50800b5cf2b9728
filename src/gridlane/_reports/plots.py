"""The look that all plots share, and the thinning that keeps them small."""

import io
import sys
import warnings
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation, MaxNLocator, NullLocator
from numpy.typing import NDArray

from gridlane._errors import printable

#: Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333", "#999933")
GREY = "#9aa3ab"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_WIDTH = 10.0  # inches; a page shows it at about 100 pixels each


def figure(
    rows: int = 1, columns: int = 1, *, height: float | None = None, sharex: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure as wide as a page, and its axes row by row.

    Where the program has imported pyplot, the figure is pyplot's, so that ``plt.show()`` shows it.
    """
    make = sys.modules["matplotlib.pyplot"].figure if "matplotlib.pyplot" in sys.modules else Figure
    made = make(figsize=(_WIDTH, height or 0.6 + 2.9 * rows), layout="constrained")
    panels = list(made.subplots(rows, columns, sharex=sharex, squeeze=False).flat)
    for axes in panels:
        axes.set_prop_cycle(color=COLOURS)
        axes.grid(color="#e3e7ea", linewidth=0.7)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return made, panels


def label(text: str) -> str:
    """Users' text for a title or a legend: no mathtext, and no leading _ that would hide it."""
    text = printable(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def name_buses(axes: Axes, bus: NDArray[Any]) -> None:
    """Label an axis of positions with the bus numbers."""
    axes.xaxis.set_major_locator(MaxNLocator(20 if bus.max() < 1000 else 10, integer=True))
    axes.xaxis.set_major_formatter(lambda x, _: str(bus[int(x)]) if 0 <= x < bus.size else "")
    axes.set_xlabel("bus")


def thin(x: NDArray[Any], y: NDArray[Any], points: int = 1500) -> tuple[NDArray[Any], NDArray[Any]]:
    """At most about `points` of a curve, keeping the lowest and highest of each stretch."""
    if len(x) <= points:
        return x, y
    stretch = -(-2 * len(x) // points)
    blocks = np.pad(y, (0, -len(y) % stretch), mode="edge").reshape(-1, stretch)
    missing = np.isnan(blocks)
    starts = stretch * np.arange(len(blocks))
    lowest = starts + np.where(missing, np.inf, blocks).argmin(axis=1)
    highest = starts + np.where(missing, -np.inf, blocks).argmax(axis=1)
    kept = np.unique(np.minimum(np.r_[0, lowest, highest, len(x) - 1], len(x) - 1))
    return x[kept], y[kept]


def _simplify_decades(plot: Figure) -> None:
    """Matplotlib typesets each power of ten as a formula, which takes half of a page's time."""
    for axis in (axis for axes in plot.axes for axis in (axes.xaxis, axes.yaxis)):
        low, high = sorted(axis.get_view_interval())
        is_default = isinstance(axis.get_major_formatter(), LogFormatterSciNotation)
        if axis.get_scale() == "log" and is_default and high > 100 * low:
            axis.set_major_formatter(lambda x, _: "10" + str(round(np.log10(x))).translate(_RAISED))
            axis.set_minor_locator(NullLocator())


def as_svg(plot: Figure) -> str:
    """The figure as an ``<svg>`` element whose text stays text; the figure is closed."""
    _simplify_decades(plot)
    text = io.StringIO()
    style: Any = {"svg.fonttype": "none", "svg.hashsalt": "gridlane"}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # the browser draws text
        plot.savefig(
            text,
            format="svg",
            dpi=110,
            metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")),
        )
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close(plot)
    svg = text.getvalue()
    return svg[svg.index("<svg") :]
