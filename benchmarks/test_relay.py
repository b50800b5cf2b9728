"""The relay beside a sliding DFT, the reader beside `comtrade`, and the estimators compared."""

import json
import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import gridlane as gl
from gridlane._relay.findings import ALGORITHMS
from gridlane._relay.measures import measure

FAULTS = Path(__file__).parents[1] / "tests" / "data" / "relay" / "faults"
MILLION = 1_000_000
Z1, Z0 = 0.028 + 0.325j, 0.275 + 1.03j
SETTINGS = gl.RelaySettings(200.0, (Z1.real, Z1.imag), (Z0.real, Z0.imag))


def long_record(count, rate=4000.0, statuses=0):
    """Load with a little noise, and a three-phase fault at mid-line for the last 0.2 s."""
    time = np.arange(count) / rate
    wave = np.exp(1j * (2 * np.pi * 50 * time - 2 * np.pi / 3 * np.arange(3)[:, None]))
    faulted = time > time[-1] - 0.2
    voltage = np.where(faulted, 200e3, 326e3) * wave
    samples = np.vstack([voltage.real, (voltage / np.where(faulted, 100 * Z1, 350 + 60j)).real])
    noise = np.random.default_rng(0).normal(size=samples.shape)
    samples += noise * np.repeat([30.0, 0.1], 3)[:, None]
    return gl.Record.from_arrays(
        time,
        samples,
        nominal_frequency=50,
        status=np.tile(faulted, (statuses, 1)),
        status_names=[f"S{n}" for n in range(statuses)],
    )


def sliding_dft(record, window=80):
    """Six loops by cumulative sums; the rotation cancels in V / I, so it is not undone."""
    count = len(record.time)
    turning = np.resize(np.exp(-2j * np.pi * np.arange(window) / window), count)
    sums = record.analog * turning
    np.cumsum(sums, axis=1, out=sums)
    phasors = sums[:, window:] - sums[:, :-window]
    v, i = phasors[:3], phasors[3:]
    residual = (Z0 - Z1) / (3 * Z1) * i.sum(axis=0)
    impedance = np.empty_like(phasors)
    for a, b in ((0, 1), (1, 2), (2, 0)):
        np.divide(v[a], i[a] + residual, out=impedance[a])
        np.divide(v[a] - v[b], i[a] - i[b], out=impedance[3 + a])
    return impedance


def test_relay_beside_a_sliding_dft(versus):
    record = long_record(MILLION)
    event, theirs = versus(
        "relay, 10⁶ samples, six loops",
        lambda: gl.relay(record, SETTINGS, threads=1),
        "sliding DFT in NumPy",
        lambda: sliding_dft(record),
        target=4,
    )
    assert (event.fault_type, event.zone) == ("ABC", 1)
    for steady in (slice(-MILLION + 80, -1000, 997), slice(-500, None)):
        np.testing.assert_allclose(event.impedance[:, steady], theirs[:, steady], rtol=2e-3)


def test_relay_with_each_instruction_set(each_simd):
    record = long_record(MILLION)
    events = each_simd("relay, 10⁶ samples", lambda: gl.relay(record, SETTINGS, threads=1))
    for event in events:
        np.testing.assert_allclose(
            event.impedance[:, ::97], events[0].impedance[:, ::97], rtol=1e-4
        )


def test_relay_on_two_threads(two_threads):
    record = long_record(MILLION)
    one, two = two_threads("relay, 10⁶ samples", lambda n: gl.relay(record, SETTINGS, threads=n))
    np.testing.assert_array_equal(one.impedance, two.impedance)


def prepare_relay(count):
    record = long_record(count)
    return lambda: gl.relay(record, SETTINGS, threads=1)


def test_relay_at_ten_times_the_size(tenfold):
    _, peak = tenfold("relay, samples", prepare_relay, 300_000)
    assert peak is None or peak < 64 * 3_000_000  # the result has 56 bytes a sample


def test_cost_per_sample_with_a_longer_window(versus):
    short, long = long_record(MILLION), long_record(MILLION, rate=40_000.0)
    events = versus(
        "relay, window of 800 samples",
        lambda: gl.relay(long, SETTINGS, threads=1),
        "itself with 80",
        lambda: gl.relay(short, SETTINGS, threads=1),
    )
    assert [event.distance_km for event in events] == pytest.approx([100, 100], abs=0.5)


@pytest.mark.parametrize(
    ("data_format", "count"),
    [("BINARY", 2000), ("ASCII", 50_000), ("BINARY", 50_000), ("BINARY", 500_000)],
)
@pytest.mark.parametrize("statuses", [0, 16])
def test_reading_beside_comtrade(versus, tmp_path, data_format, count, statuses):
    comtrade = pytest.importorskip("comtrade")
    path = tmp_path / "record.cfg"
    gl.write_comtrade(long_record(count, statuses=statuses), path, data_format=data_format)
    modes = [partial(comtrade.load, str(path), use_numpy_arrays=use) for use in (False, True)]
    faster = min(modes, key=lambda mode: timeit.timeit(mode, number=1))
    ours, theirs = versus(
        f"read_comtrade, {data_format}, {count:,} × {6 + statuses}",
        lambda: gl.read_comtrade(path, threads=1),
        "comtrade",
        faster,
        target=20,
        rounds=3,
    )
    np.testing.assert_allclose(ours.analog, theirs.analog, rtol=1e-6)
    np.testing.assert_array_equal(ours.status.ravel(), np.ravel(theirs.status))


def prepare_reading(count):
    folder = tempfile.TemporaryDirectory()
    gl.write_comtrade(long_record(count), Path(folder.name, "record.cfg"), data_format="ASCII")
    return lambda threads=1: gl.read_comtrade(Path(folder.name, "record.cfg"), threads=threads)


def test_reading_on_two_threads(two_threads):
    one, two = two_threads("read_comtrade, ASCII, 500,000 × 6", prepare_reading(500_000))
    np.testing.assert_array_equal(one.analog, two.analog)


def test_reading_at_ten_times_the_size(tenfold):
    _, peak = tenfold("read_comtrade, ASCII, samples", prepare_reading, 50_000)
    assert peak is None or peak < 140 * 500_000  # the text has 55 bytes a sample, the result 56


def scores_on(files, algorithm):
    """Per fault: settling in ms, ripple in %, and whether zone 1 overreached."""
    for file in files:
        truth = json.loads(file.read_text())
        if truth["direction"] == "forward":
            event = gl.relay(gl.read_comtrade(file.with_suffix(".cfg")), SETTINGS, algorithm)
            settling, ripple, _ = measure(event, truth["loop"], truth["inception_s"], 50.0)
            yield 1e3 * settling, 100 * ripple, event.zone == 1 and truth["distance_km"] >= 170


def test_the_papers_comparison(benchmark, show_table):
    ordinary = [file for file in sorted(FAULTS.glob("*.json")) if "stress" not in file.name]
    saturated = [FAULTS / "stress_ct_saturation.json"]

    def row(algorithm):
        settling, ripple, overreach = np.array(list(scores_on(ordinary, algorithm))).T
        [(_, saturated_ripple, _)] = scores_on(saturated, algorithm)
        figures = np.median(settling), settling.max(), np.median(ripple), ripple.max()
        return *figures, saturated_ripple, overreach.sum()

    figures = benchmark.pedantic(lambda: np.array([row(name) for name in ALGORITHMS]), rounds=1)
    columns = ("median settling (ms)", "worst (ms)", "median ripple (%)", "worst (%)")
    columns += ("ripple with a saturated CT (%)", "false trips")
    forms = (".1f", ".1f", ".2f", ".2f", ".1f", ".0f")
    cells = [
        (name, *map(format, line, forms)) for name, line in zip(ALGORITHMS, figures, strict=True)
    ]
    best = [
        ", ".join(np.array(ALGORITHMS)[column == column.min()]) for column in figures.round(2).T
    ]
    show_table("Estimators on ten simulated faults", ("", *columns), [*cells, ("best", *best)])
    assert figures[0, 0] < figures[-1, 0] / 2
