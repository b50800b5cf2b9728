"""A report: one HTML file that needs nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

import gridlane
from gridlane._errors import printable
from gridlane._reports.plots import as_svg
from gridlane._reports.table import Table

_MOST_ROWS = 200


@dataclass(frozen=True)
class Plot:
    title: str
    figure: Figure
    note: str = ""  #: how to read it


@dataclass(frozen=True)
class Page:
    title: str  #: the job, as in "Power flow"
    subject: str  #: what it ran on
    summary: Table  #: from `facts`; shown as a row of cards
    parts: Sequence[Plot | Table]

    def html(self, warnings: Sequence[str] = ()) -> str:
        environment = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            finalize=lambda value: printable(value) if type(value) is str else value,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        return environment.get_template("page.html").render(
            page=self,
            parts=[p.head(_MOST_ROWS) if isinstance(p, Table) else p for p in self.parts],
            warnings=warnings,
            as_svg=as_svg,
            version=gridlane.__version__,
        )
