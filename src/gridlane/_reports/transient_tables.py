"""Tables of line models and transients; apart from the plots, so that they load quickly."""

import numpy as np

from gridlane._reports.table import Table, facts, number
from gridlane._transients import LineModel, Transient


def model_tables(model: LineModel) -> list[Table]:
    test = model.passivity
    worst = test.frequency[test.margin.argmin()]
    summary = facts(
        f"Wideband model of {model.length / 1e3:g} km of {model.line.name}",
        [
            ("band", f"{model.band[0]:g} to {model.band[1]:g} Hz"),
            ("poles of Yc and H", f"{len(model.yc_poles)} and {len(model.h_poles)}"),
            ("rms error in Yc", f"{model.yc_error:.1e}"),
            ("rms error in H", f"{model.h_error:.1e}"),
            ("passive", "yes" if model.passive else f"NO, worst at {worst:.4g} Hz"),
            ("rounds of correction", str(test.corrections)),
        ],
        f"Errors are relative. Passivity was tested at {len(test.frequency):,} frequencies from "
        f"{test.frequency[0]:.2g} to {test.frequency[-1]:.2g} Hz.",
    )
    counts = np.bincount(model.h_groups)
    rows = [
        (str(group), f"{1e6 * delay:.3f}", number(model.length / delay / 1e6), str(count))
        for group, (delay, count) in enumerate(zip(model.delays, counts, strict=True), 1)
    ]
    columns = ("group", "delay (µs)", "speed (m/µs)", "poles")
    return [summary, Table("Delays of H", columns, rows, "A time step must not exceed the first.")]


def transient_tables(transient: Transient) -> list[Table]:
    model, fault = transient.model, transient.fault
    pairs = [
        ("duration", f"{1e3 * transient.time[-1]:g} ms"),
        ("step", f"{1e6 * transient.step:g} µs"),
    ]
    names = ["sending_voltage", "sending_current", "receiving_voltage", "receiving_current"]
    if fault and transient.inception_s is not None:
        names.append("fault_current")
        pairs[:0] = [
            ("fault", f"{fault.fault_type} at {fault.distance / 1e3:g} km"),
            ("fault resistance", f"{fault.resistance:g} Ω"),
            ("inception", f"{1e3 * transient.inception_s:g} ms"),
        ]
    peaks = np.array([transient._peaks(name) for name in names]).T / 1e3
    rows = [
        (label, *(f"{peak:.3f}" for peak in row))
        for label, row in zip(model.line.labels, peaks, strict=True)
    ]
    columns = [f"{name.split('_')[0]} ({'kV' if 'voltage' in name else 'kA'})" for name in names]
    return [
        facts(f"Transient on {model.length / 1e3:g} km of {model.line.name}", pairs),
        Table("Peak values", ("conductor", *columns), rows),
    ]
