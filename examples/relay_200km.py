"""Sweep fault type, place and angle on a 200 km line, and compare the relay's algorithms.

Run it as ``python relay_200km.py``; it prints a table and writes ``relay_200km.png``.
The algorithms share the relay's fault locator, so the plot also shows the distance that each one's
own reactance indicates 30 ms into the fault.
"""

from itertools import product

import pandas as pd
from matplotlib.figure import Figure

import gridlane as gl

ALGORITHMS = ("tracking", "tss", "ranjbar-cory", "youssef", "dft")
FAULT_TYPES = {"AG": 0, "BC": 4, "BCG": 4, "ABC": 3}  # each with its loop's row of event.impedance
PLACES_KM = (10, 40, 70, 100, 130, 150, 170, 190)
ANGLES_DEG = (0, 45, 90)
REACH_KM = 160  # of zone 1


def sweep() -> pd.DataFrame:
    model = gl.fit_line(gl.read_line("horizontal-twin").transposed(), 200e3)
    sending = gl.Terminal(gl.Sine(400e3), resistance=1.3, inductance=0.064)
    receiving = gl.Terminal(gl.Sine(400e3, angle_deg=-12), resistance=2.0, inductance=0.095)
    rows = []
    for km, fault_type, angle in product(PLACES_KM, FAULT_TYPES, ANGLES_DEG):
        fault = gl.Fault(fault_type, 1e3 * km, angle_deg=angle)
        transient = gl.simulate(model, sending, receiving, fault)
        record, settings = transient.record(), transient.relay_settings()
        for algorithm in ALGORITHMS:
            event = gl.relay(record, settings, algorithm=algorithm)
            trip_ms = 1e3 * (event.trip_s - transient.inception_s) if event.zone == 1 else None
            error_km = None if event.distance_km is None else event.distance_km - km
            sample = event.time.searchsorted(transient.inception_s + 0.03)
            reactance = event.impedance[FAULT_TYPES[fault_type], sample].imag
            reading_km = reactance / settings.z1_ohm_per_km[1] - km
            rows.append((algorithm, fault_type, km, trip_ms, reading_km, error_km))
    return pd.DataFrame(
        rows, columns=["algorithm", "type", "km", "trip_ms", "reading_km", "error_km"]
    )


def summary(results: pd.DataFrame) -> pd.DataFrame:
    def trips(chosen: pd.Series) -> pd.api.typing.SeriesGroupBy:
        return results[chosen].groupby("algorithm")["trip_ms"]

    inside, beyond = trips(results["km"] < REACH_KM), trips(results["km"] > REACH_KM)
    columns = {
        "median trip (ms)": inside.median(),
        "slowest (ms)": inside.max(),
        "missed": inside.size() - inside.count(),
        "overreached": beyond.count(),
        "worst error (km)": results["error_km"].abs().groupby(results["algorithm"]).max(),
    }
    return pd.DataFrame(columns).loc[list(ALGORITHMS)].round(2)


def plot(results: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(13, 8), layout="constrained")
    panels = figure.subplots(3, len(ALGORITHMS), sharex=True, sharey="row")
    for (top, middle, bottom), algorithm in zip(panels.T, ALGORITHMS, strict=True):
        for fault_type, marker in zip(FAULT_TYPES, "o+x^", strict=True):
            own = results[(results["algorithm"] == algorithm) & (results["type"] == fault_type)]
            top.plot(own["km"], own["trip_ms"], marker, fillstyle="none", label=fault_type)
            middle.plot(own["km"], own["reading_km"], marker, fillstyle="none")
            bottom.plot(own["km"], own["error_km"], marker, fillstyle="none")
        top.axvline(REACH_KM, color="grey", linestyle=":", label="zone 1 reach")
        top.set_title(algorithm)
        bottom.set_xlabel("fault distance (km)")
    panels[0, 0].set(ylabel="zone 1 trip time (ms)", ylim=(0, None))
    panels[1, 0].set_ylabel("reactance's error at 30 ms (km)")
    panels[2, 0].set_ylabel("locator's error (km)")
    panels[0, 0].legend()
    return figure


if __name__ == "__main__":
    found = sweep()
    print(summary(found).to_string())
    plot(found).savefig("relay_200km.png", dpi=110)
