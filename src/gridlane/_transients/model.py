"""The wideband model of a line."""

import json
import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gridlane._arrays import Complexes, Floats, Ints
from gridlane._errors import printable
from gridlane._io.frames import data_frame
from gridlane._io.text import PathLike, as_path
from gridlane._io.writing import ARRAY_SUFFIXES, output_path, save_arrays, write_text
from gridlane._lines import Line
from gridlane._transients import spice, touchstone
from gridlane._transients.checks import positive
from gridlane._transients.passivity import Passivity
from gridlane._transients.rational import Rational, as_residues, rising_frequencies
from gridlane._transients.targets import log_grid

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FILE_KIND, FILE_VERSION = "line_model", 1
SPICE_SUFFIXES = (".cir", ".sp", ".lib", ".sub")
_TOUCHSTONE_PER_DECADE = 100


def model_suffixes(conductors: int) -> tuple[str, ...]:
    return (*ARRAY_SUFFIXES, *SPICE_SUFFIXES, f".s{2 * conductors}p")


@dataclass(frozen=True, eq=False, repr=False)
class LineModel:
    """The universal line model of n conductors, from `fit_line` or `read_line_model`.

    With s = 2πjf, and both ends' currents flowing into the line::

        Yc·V − I = H·(Yc·V_far + I_far)
        Yc = yc_constant + Σ yc_residues[k] / (s − yc_poles[k])
        H = Σ exp(−s·delays[h_groups[k]]) · h_residues[k] / (s − h_poles[k])

    Attributes
    ----------
    line
        The geometry.
    length
        In metres.
    band, tolerance
        Those of `fit_line`; the band is in Hz.
    yc_error, h_error
        ‖model − exact‖ / ‖exact‖ over the band, at twice as many frequencies as were fitted.
    passivity
        The outcome of testing this very model.
    """

    line: Line
    length: float
    band: tuple[float, float]
    tolerance: float
    yc_error: float
    h_error: float
    passivity: Passivity
    _yc: Rational
    _h: Rational
    #: Models of the parts on either side of recent faults, by length.
    _parts: dict[float, "LineModel"] = field(default_factory=dict, init=False)

    @property
    def passive(self) -> bool:
        """Whether the model passed the test of `passivity`."""
        return self.passivity.passive

    @property
    def conductors(self) -> int:
        """n, the rows of the line's matrices."""
        return len(self._h.coefficients[0])

    @property
    def yc_poles(self) -> Complexes:
        """(N,) in rad/s."""
        return self._yc.poles.copy()

    @property
    def yc_residues(self) -> Complexes:
        """(N, n, n) in S·rad/s."""
        return as_residues(self._yc.poles, self._yc.coefficients)

    @property
    def yc_constant(self) -> Floats:
        """(n, n) in S."""
        return np.array(self._yc.coefficients[-1])

    @property
    def h_poles(self) -> Complexes:
        """(K,) in rad/s, group by group."""
        return self._h.poles.copy()

    @property
    def h_residues(self) -> Complexes:
        """(K, n, n) in rad/s."""
        return as_residues(self._h.poles, self._h.coefficients)

    @property
    def h_groups(self) -> Ints:
        """(K,) each pole's index into `delays`."""
        return self._h.groups.copy()

    @property
    def delays(self) -> Floats:
        """(groups,) in seconds, rising. The first is the longest step of a simulation."""
        return self._h.delays.copy()

    def characteristic_admittance(self, f: ArrayLike) -> Complexes:
        """Yc as fitted, (F, n, n) in S, at the frequencies `f`, (F,) in Hz."""
        return self._yc(f)

    def propagation(self, f: ArrayLike) -> Complexes:
        """H for currents as fitted, (F, n, n), at the frequencies `f`, (F,) in Hz."""
        return self._h(f)

    def terminal_admittance(self, f: ArrayLike) -> Complexes:
        """(F, 2n, 2n) in S at `f`, (F,) in Hz: the sending end's conductors, then the receiving."""
        return terminal_admittance(self._yc(f), self._h(f))

    def __repr__(self) -> str:
        return (
            f"LineModel({printable(self.line.name)}, {self.length / 1e3:g} km, "
            f"{len(self._yc.poles)} + {len(self._h.poles)} poles, {len(self._h.delays)} "
            f"delay{'s' * (len(self._h.delays) > 1)}, errors {self.yc_error:.1e} in Yc and "
            f"{self.h_error:.1e} in H, {'passive' if self.passive else 'NOT passive'})"
        )

    def to_spice(self, name: str | None = None) -> str:
        """The text of a SPICE subcircuit, named `name` or after the line.

        Its pins are the n conductors at the sending end, those at the receiving end, and earth.
        Every character of the name but a letter or a digit becomes an underscore.
        """
        word = re.sub("[^A-Za-z0-9]+", "_", self.line.name if name is None else str(name))[:60]
        word = word if word[:1].isalpha() else f"line_{word}".rstrip("_")
        return spice.subcircuit(word, self._yc, self._h, self._notes())

    def to_touchstone(self, f: ArrayLike | None = None, *, reference: float = 50.0) -> str:
        """The text of a Touchstone file of S-parameters with the ports of `terminal_admittance`.

        `f` is (F,) in Hz, by default 100 per decade over the band; `reference` is in ohms.
        """
        grid = log_grid(*self.band, _TOUCHSTONE_PER_DECADE) if f is None else rising_frequencies(f)
        admittance = self.terminal_admittance(grid)
        return touchstone.text(grid, admittance, positive("reference", reference), self._notes())

    def _notes(self) -> list[str]:
        """Comment lines for an export, in printable ASCII so that none can become a statement."""
        n = self.conductors
        notes = [
            f"Wideband model of {self.length / 1e3:g} km of {self.line.name}, made by gridlane",
            f"{self.band[0]:g} to {self.band[1]:g} Hz; relative rms error {self.yc_error:.2g} in "
            f"Yc and {self.h_error:.2g} in H; {'passive' if self.passive else 'NOT PASSIVE'}",
            *(
                f"Terminals {k} (sending) and {n + k} (receiving): {label}"
                for k, label in enumerate(self.line.labels, 1)
            ),
        ]
        return [re.sub(r"[^A-Za-z0-9 .,:;()_+-]", "?", note)[:200] for note in notes]

    def _columns(self) -> dict[str, Any]:
        n, yc, h = self.conductors, self._yc, self._h
        residues = np.concatenate([self.yc_constant[None], self.yc_residues, self.h_residues])
        terms = ["Yc constant"] + ["Yc"] * len(yc.poles) + ["H"] * len(h.poles)
        return {
            "term": np.array(terms),
            "delay_s": np.r_[np.zeros(len(yc.coefficients)), h.delays[h.groups]],
            "pole": np.r_[complex(np.nan, np.nan), yc.poles, h.poles],
            **{f"residue_{i + 1}_{j + 1}": residues[:, i, j] for i, j in np.ndindex(n, n)},
        }

    def to_pandas(self) -> "pd.DataFrame":
        """A row per term of Yc and H, with its delay, its pole and its residues."""
        return data_frame(self._columns())

    def save(self, path: PathLike) -> None:
        """Write the model in the format that the suffix names.

        ``.npz`` is what `read_line_model` reads; ``.mat`` has the same arrays and ``.csv`` the
        table of `to_pandas`. ``.cir``, ``.sp``, ``.lib`` and ``.sub`` hold `to_spice`, and ``.s6p``
        (for three conductors) holds `to_touchstone`.
        """
        suffix = output_path(path, model_suffixes(self.conductors)).suffix.lower()
        if suffix not in ARRAY_SUFFIXES:
            text = self.to_spice() if suffix in SPICE_SUFFIXES else self.to_touchstone()
            write_text(as_path(path), text)
            return
        names = ("length", "band", "tolerance", "yc_error", "h_error", "yc_poles", "yc_residues")
        names_too = ("yc_constant", "h_poles", "h_residues", "h_groups", "delays")
        arrays = {name: getattr(self, name) for name in names + names_too}
        arrays["corrections"] = self.passivity.corrections
        arrays["name"], arrays["line"] = self.line.name, json.dumps(self.line.to_dict())
        save_arrays(path, FILE_KIND, arrays, self._columns, version=FILE_VERSION)

    def plot(self) -> "Figure":
        """Yc and H against the exact line, with their errors."""
        from gridlane._reports.transients import plot_line_model

        return plot_line_model(self)


def terminal_admittance(yc: Complexes, h: Complexes) -> Complexes:
    """From the admittances with both ends alike and opposed, which keeps a short line's digits."""
    unit = np.eye(h.shape[-1])
    alike = np.linalg.solve(unit + h, (unit - h) @ yc)
    opposed = np.linalg.solve(unit - h, (unit + h) @ yc)
    near, far = (alike + opposed) / 2, (alike - opposed) / 2
    return np.block([[near, far], [far, near]])
