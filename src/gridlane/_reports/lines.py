"""Tables and plots of line constants and modal sweeps."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gridlane._arrays import Complexes
from gridlane._errors import ConvergenceError
from gridlane._lines.line import Line
from gridlane._lines.modes import ConstantTransformation, Modes
from gridlane._reports.table import Table, facts, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from gridlane._reports.page import Page

#: The lengths that constants are shown per, in metres.
LENGTHS = {"km": 1000.0, "mile": 1609.344, "m": 1.0}
_DB_PER_NEPER = 20 / np.log(10)
_PLOTTED_FREQUENCIES = 400
_PLOTTED_ROWS = 12  # of a matrix; more curves cannot be told apart
_LARGEST_SHOWN = 12  # rows of a matrix in a table


def hertz(f: float) -> str:
    for size, unit in ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz")):
        if f >= size:
            return f"{f / size:.4g} {unit}"
    return f"{f:.4g} Hz"


def _pair(value: complex) -> str:
    return f"{value.real:.5g} {'-' if value.imag < 0 else '+'} j{abs(value.imag):.5g}"


def _matrix(title: str, labels: tuple[str, ...], matrix: NDArray[Any]) -> Table:
    shown = matrix[:, :_LARGEST_SHOWN] + 0.0  # no negative zeros
    columns = ("", *(str(column + 1) for column in range(shown.shape[1])))
    rows = [(f"({i + 1}) {labels[i]}", *map("{:.5g}".format, row)) for i, row in enumerate(shown)]
    note = f"The first {_LARGEST_SHOWN} columns; --out saves all." * (shown.size < matrix.size)
    return Table(title, columns, rows, note)


def constants_tables(line: Line, f: float, per: str) -> list[Table]:
    z, y = (matrices[0] * LENGTHS[per] for matrices in line.constants(f))
    omega = 2 * np.pi * f
    tables = [
        _matrix(f"{title} at {hertz(f)} ({unit}/{per})", line.labels, values)
        for title, unit, values in (
            ("Series resistance, Re Z,", "Ω", z.real),
            ("Series reactance, Im Z,", "Ω", z.imag),
            ("Shunt conductance, Re Y,", "µS", 1e6 * y.real),
            ("Shunt susceptance, Im Y,", "µS", 1e6 * y.imag),
        )
        if values.any()
    ]
    if line.circuits:
        values = line.sequence(f)
        rows = [
            (
                str(circuit + 1),
                name,
                _pair(series[0, circuit] * LENGTHS[per]),
                number(1e3 * series[0, circuit].imag / omega * LENGTHS[per], ".5g"),
                number(1e9 * shunt[0, circuit].imag / omega * LENGTHS[per], ".5g"),
                number(abs(series[0, circuit] / shunt[0, circuit]) ** 0.5, ".4g"),
            )
            for circuit in range(line.circuits)
            for name, series, shunt in (
                ("positive", values.z1, values.y1),
                ("zero", values.z0, values.y0),
            )
        ]
        columns = (
            "circuit",
            "sequence",
            f"Z (Ω/{per})",
            f"L (mH/{per})",
            f"C (nF/{per})",
            "|Zc| (Ω)",
        )
        earthed = ", with the sheaths earthed throughout" * bool(line.outer_layers.any())
        tables.append(Table("Sequence values", columns, rows, f"As if transposed{earthed}."))
    return tables


def constants_page(line: Line, f: float, per: str) -> "Page":
    from gridlane._reports.page import Page, Plot

    geometry = line._geometry
    summary = [
        ("frequency", hertz(f)),
        ("cables" if geometry.cable else "overhead conductors", str(len(geometry.places))),
        ("matrix rows", f"{len(line.labels)}{', transposed' * geometry.transposed}"),
        ("earth", f"{geometry.earth_resistivity:g} Ω·m, {geometry.soil}"),
    ]
    parts: list[Plot | Table] = [
        Plot("Cross-section", plot_geometry(line)),
        *constants_tables(line, f, per),
        Plot("Each row's own resistance and inductance", _plot_self_impedance(line, per)),
    ]
    return Page("Line constants", line.name, facts("", summary), parts)


def plot_geometry(line: Line) -> "Figure":
    from matplotlib.patches import Circle

    from gridlane._reports.plots import COLOURS, GREY, figure

    made, [axes] = figure(height=4)
    geometry = line._geometry
    for conductor in geometry.conductor:
        colour = COLOURS[(conductor.phase - 1) % len(COLOURS)] if conductor.phase else GREY
        axes.plot(conductor.x, conductor.y, "o", color=colour, markersize=5)
    for phase in sorted({each.phase for each in geometry.conductor}):
        members = [(each.x, each.y) for each in geometry.conductor if each.phase == phase]
        for place in members[: 1 if phase else None]:
            name = f"phase {phase}" if phase else "earthed"
            axes.annotate(name, place, (0, 7), textcoords="offset points", ha="center", fontsize=9)
    for index, cable in enumerate(geometry.cable, 1):
        for layer in reversed(cable.layer):
            colour = COLOURS[1] if layer.conducts else "#cfd6dc"
            axes.add_patch(Circle((cable.x, -cable.depth), layer.outer_radius, facecolor=colour))
        top = (cable.x, cable.outer_radius - cable.depth)
        axes.annotate(str(index), top, (0, 3), textcoords="offset points", ha="center", fontsize=9)
    if geometry.conductor:
        axes.axhline(0, color=COLOURS[7])
    axes.margins(0.15)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="x (m)", ylabel="height above the surface (m)")
    return made


def _draw(axes: "Axes", f: NDArray[Any], curves: NDArray[Any], names: Any, ylabel: str) -> None:
    """Symmetry makes curves coincide, so each is drawn thinner than the one before."""
    from gridlane._reports.plots import COLOURS

    count = curves.shape[1]
    for index, name in enumerate(names):
        axes.semilogx(
            f,
            curves[:, index],
            label=name,
            linewidth=2.6 - 1.6 * index / max(count - 1, 1),
            linestyle="-" if index < len(COLOURS) else "--",
            marker="." if f.size == 1 else "",
        )
    axes.set_ylabel(ylabel)
    axes.margins(x=0)
    spec = axes.get_subplotspec()
    if spec and spec.is_last_row():
        axes.set_xlabel("frequency (Hz)")


def _legend(made: "Figure", axes: "Axes") -> None:
    handles, names = axes.get_legend_handles_labels()
    made.legend(handles, names, loc="outside upper center", ncols=6, frameon=False)


def _plot_self_impedance(line: Line, per: str) -> "Figure":
    from gridlane._reports.plots import figure

    made, (left, right) = figure(1, 2, height=3.8)
    f = np.logspace(0, 6, 121)
    own = np.diagonal(line.constants(f)[0], axis1=1, axis2=2)[:, :_PLOTTED_ROWS] * LENGTHS[per]
    names = line.labels[:_PLOTTED_ROWS]
    _draw(left, f, own.real, names, f"resistance (Ω/{per})")
    _draw(right, f, 1e3 * own.imag / (2 * np.pi * f[:, None]), names, f"inductance (mH/{per})")
    left.set_yscale("log")
    _legend(made, left)
    return made


def sweep_summary(modes: Modes, name: str, seconds: float, kernels: str) -> Table:
    f = modes.frequency
    pairs = [
        ("frequencies", f"{f.size:,}"),
        ("band", f"{hertz(f[0])} to {hertz(f[-1])}"),
        ("modes", str(len(modes.labels))),
        ("method", modes.method),
        ("time", f"{seconds:.3g} s ({kernels} kernels)"),
        ("largest residual", number(modes.residual.max(), ".1e")),
        ("largest roughness", number(modes.roughness.max(), ".1e")),
    ]
    if modes.fallbacks:
        pairs.append(("solved by LAPACK instead", f"{modes.fallbacks:,} frequencies"))
    if modes.unconverged:
        pairs.append(("not converged", f"{modes.unconverged:,} eigenpairs"))
    return facts(f"Modal sweep of {name}", pairs)


def best_constant(modes: Modes) -> ConstantTransformation | None:
    """None where a baseline has lost a mode."""
    try:
        return modes.best_constant
    except ConvergenceError:
        return None


def waves_table(modes: Modes) -> Table:
    """Velocity and attenuation near power frequency and near 1 MHz, as far as the band goes."""
    f = modes.frequency
    places = sorted(
        {min(int(np.searchsorted(f, each * (1 - 1e-9))), f.size - 1) for each in (50, 1e6)}
    )
    columns, values = ["mode"], []
    for k in places:
        here = modes._at(slice(k, k + 1))
        columns += [f"v at {hertz(f[k])} (m/µs)", f"α at {hertz(f[k])} (dB/km)"]
        values += [here.velocity[0] / 1e6, 1e3 * _DB_PER_NEPER * here.attenuation[0]]
    rows = [(str(j + 1), *map(number, row)) for j, row in enumerate(np.transpose(values))]
    return Table("Velocity v and attenuation α", columns, rows)


def sweep_page(modes: Modes, name: str, summary: Table) -> "Page":
    from gridlane._reports.page import Page, Plot

    shown = modes._sampled(_PLOTTED_FREQUENCIES)
    cut = f" The first {_PLOTTED_ROWS} are drawn." * (len(modes.labels) > _PLOTTED_ROWS)
    parts: list[Plot | Table] = [
        Plot("Waves", plot_waves(modes), f"Each curve is one mode throughout the band.{cut}"),
        waves_table(modes),
        Plot(
            "The current transformation matrix T",
            _plot_transformation(shown),
            f"A panel per mode and a curve per conductor.{cut}",
        ),
        Plot("Characteristic admittance, first column", _plot_admittance(shown), cut),
        Plot(
            "Accuracy and smoothness",
            _plot_quality(modes),
            "The residual is ‖YZ·t − λt‖/‖YZ‖. The roughness is the second difference of a column "
            "of T: it falls with the square of the step, and a jump would show as 1 or more.",
        ),
    ]
    if constant := best_constant(modes):
        table = _matrix("The best constant real T", modes.labels, constant.ti.round(4))
        note = (
            f"A mode per column, taken at {hertz(constant.frequency)}. Over this band it leaves "
            f"{constant.error:.2g} of YZ off the diagonal (root mean square). {table.note}"
        )
        parts.append(replace(table, note=note))
    return Page("Modal sweep", name, summary, parts)


def plot_waves(modes: Modes) -> "Figure":
    from gridlane._reports.plots import figure

    shown = modes._sampled(_PLOTTED_FREQUENCIES)
    made, (left, right) = figure(1, 2, height=3.8)
    names = [f"mode {j + 1}" for j in range(min(len(modes.labels), _PLOTTED_ROWS))]
    loss = 1e3 * _DB_PER_NEPER * shown.attenuation[:, : len(names)]
    _draw(left, shown.frequency, shown.velocity[:, : len(names)] / 1e6, names, "velocity (m/µs)")
    _draw(right, shown.frequency, loss, names, "attenuation (dB/km)")
    if (loss > 0).any():
        right.set_yscale("log")
    _legend(made, left)
    return made


def _plot_transformation(modes: Modes) -> "Figure":
    from gridlane._reports.plots import figure

    count = min(len(modes.labels), _PLOTTED_ROWS)
    columns = min(count, 3)
    bands = -(-count // columns)
    made, panels = figure(2 * bands, columns, height=0.9 + 3.4 * bands, sharex=True)
    modes = modes._sampled(_PLOTTED_FREQUENCIES * 6 // max(count, 6))
    for j in range(bands * columns):
        real, imaginary = (
            panels[(2 * (j // columns) + part) * columns + j % columns] for part in (0, 1)
        )
        if j >= count:
            real.set_visible(False)
            imaginary.set_visible(False)
            continue
        column: Complexes = modes.ti[:, :count, j]
        _draw(real, modes.frequency, column.real, modes.labels[:count], "real part")
        _draw(imaginary, modes.frequency, column.imag, modes.labels[:count], "imaginary part")
        real.set_title(f"mode {j + 1}", fontsize=11, fontweight="bold")
    _legend(made, panels[0])
    return made


def _plot_admittance(modes: Modes) -> "Figure":
    from gridlane._reports.plots import figure

    made, (left, right) = figure(1, 2, height=3.8)
    column = modes.characteristic_admittance[:, :_PLOTTED_ROWS, 0]
    names = modes.labels[:_PLOTTED_ROWS]
    # Far below the largest entry there is only rounding.
    column = np.where(abs(column) > 1e-9 * abs(column).max(axis=1, keepdims=True), column, np.nan)
    angle = np.angle(column, deg=True)
    for curve in angle.T:
        known = ~np.isnan(curve)
        curve[known] = np.unwrap(curve[known], period=360)
    _draw(left, modes.frequency, abs(column), names, "|Yc| (S)")
    _draw(right, modes.frequency, angle, names, "angle of Yc (°)")
    left.set_yscale("log")
    _legend(made, left)
    return made


def _plot_quality(modes: Modes) -> "Figure":
    from gridlane._reports.plots import figure

    made, panels = figure(1, 2, height=3)
    starts = np.arange(0, modes.frequency.size, -(-modes.frequency.size // _PLOTTED_FREQUENCIES))
    measures = {"residual": modes.residual, "roughness": modes.roughness}
    for axes, (name, values) in zip(panels, measures.items(), strict=True):
        worst = np.maximum.reduceat(values, starts)
        _draw(
            axes, modes.frequency[starts], np.where(worst > 0, worst, np.nan)[:, None], [name], name
        )
        axes.lines[0].set_linewidth(1.2)
        if (worst > 0).any():
            axes.set_yscale("log")
    return made
