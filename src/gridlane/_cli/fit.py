"""``gridlane fit``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridlane._cli.constants import TransposedFlag
from gridlane._cli.frame import JsonFlag, Output, ReportFlag, ThreadsFlag, flag_quantity, out_option
from gridlane._errors import GridlaneError, InputError

if TYPE_CHECKING:
    from gridlane._lines import Line
    from gridlane._reports.page import Page
    from gridlane._transients import LineModel

LineArgument = Annotated[
    str,
    typer.Argument(metavar="LINE", help="A line file, a shipped example, or a saved model (.npz)."),
]
LengthFlag = Annotated[
    float | None, typer.Option("--length-km", metavar="KM", help="The line's length.")
]
FromFlag = Annotated[
    str | None, typer.Option("--from", metavar="HZ", help="The band's lower end.  [default: 0.1]")
]
ToFlag = Annotated[
    str | None, typer.Option("--to", metavar="HZ", help="The band's upper end.  [default: 1e6]")
]
ToleranceFlag = Annotated[
    float | None,
    typer.Option(
        "--tolerance", metavar="X", help="The error aimed at in H, 1e-5 to 1e-2.  [default: 1e-4]"
    ),
]


class ModelSource:
    """A line with the options of its fit, or a saved model, which is fitted again only if an
    option is given."""

    def __init__(
        self,
        path: str,
        length_km: float | None,
        transposed: bool,
        band: tuple[str | None, str | None],
        tolerance: float | None,
        threads: int | None,
    ) -> None:
        from gridlane._lines import read_line
        from gridlane._transients import read_line_model
        from gridlane._transients.checks import real
        from gridlane._transients.fit_line import LONGEST, SHORTEST, USUAL_BAND, USUAL_TOLERANCE

        saved = read_line_model(path, threads=threads) if path.lower().endswith(".npz") else None
        line = saved.line if saved else read_line(path)
        self.line: Line = line.transposed() if transposed else line
        if length_km is not None:
            self.length = 1e3 * real("--length-km", length_km, SHORTEST / 1e3, LONGEST / 1e3)
        elif saved:
            self.length = saved.length
        else:
            raise InputError("give the line's length, as in --length-km 200.")
        low, high = (
            usual if text is None else flag_quantity(flag, text, "frequency")
            for flag, text, usual in zip(
                ("--from", "--to"), band, saved.band if saved else USUAL_BAND, strict=True
            )
        )
        usual = saved.tolerance if saved else USUAL_TOLERANCE
        self._band, self._tolerance = (low, high), usual if tolerance is None else tolerance
        self._threads = threads
        unchanged = not transposed and (length_km, *band, tolerance) == (None,) * 4
        self._saved = saved if unchanged else None

    def model(self) -> "LineModel":
        from gridlane._transients import fit_line

        return self._saved or fit_line(
            self.line,
            self.length,
            band=self._band,
            tolerance=self._tolerance,
            threads=self._threads,
        )


def command(
    line: LineArgument,
    length_km: LengthFlag = None,
    transposed: TransposedFlag = False,
    lowest: FromFlag = None,
    highest: ToFlag = None,
    tolerance: ToleranceFlag = None,
    threads: ThreadsFlag = None,
    as_json: JsonFlag = False,
    out: Annotated[
        Path | None,
        out_option(".npz (to load again), .mat, .csv, SPICE .cir or Touchstone .sNp"),
    ] = None,
    report: ReportFlag = None,
) -> None:
    """Fit a passive wideband model of a line, and export it.

    \b
    Example:
      gridlane fit cable-flat --length-km 10 --out cable.cir --report cable.html
    """
    from gridlane._reports.transient_tables import model_tables
    from gridlane._transients.model import model_suffixes

    source = ModelSource(line, length_km, transposed, (lowest, highest), tolerance, threads)
    output = Output(as_json, out, report, suffixes=model_suffixes(len(source.line.labels)))
    model = source.model()

    def page() -> "Page":
        from gridlane._reports.transients import model_page

        return model_page(model)

    output.deliver(
        fields=lambda: _fields(model),
        tables=lambda: model_tables(model),
        save=model.save,
        page=page,
    )
    if not model.passive:
        raise GridlaneError("the model is not passive.")


def _fields(model: "LineModel") -> dict[str, object]:
    names = ("length", "band", "tolerance", "conductors", "yc_error", "h_error", "passive")
    test = model.passivity
    return {
        "line": model.line.name,
        **{name: getattr(model, name) for name in names},
        "passivity": {
            "least_margin": test.margin.min(),
            "band": test.frequency[[0, -1]],
            "points": len(test.frequency),
            "corrections": test.corrections,
        },
        **{name: getattr(model, name) for name in ("delays", "yc_poles", "h_poles", "h_groups")},
    }
