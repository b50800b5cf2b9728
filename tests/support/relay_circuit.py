"""Fault waveforms from a circuit model that shares nothing with the relay.

A transposed line is a ladder of pi sections between two sources. Sources, harmonics and the
recorder's filter are all states of one linear system, which a matrix exponential steps exactly.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

import gridlane as gl

OPEN_POLE_OHM = 1e7
BUS_FARAD = 2e-8
ANGLES = np.deg2rad([0.0, -120.0, 120.0])
FAULT_TYPES = ("AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC")


def phase_matrix(positive, zero):
    return positive * np.eye(3) + (zero - positive) / 3 * np.ones((3, 3))


def fault_conductance(kind, ohm):
    on = np.array([phase in kind for phase in "ABC"], float)
    branch = {"AB": ohm / 2, "BC": ohm / 2, "CA": ohm / 2, "ABC": ohm}.get(kind, 0.01)
    to_earth = 1 / ohm if kind.endswith("G") else 0.0
    return np.diag(on) / branch - np.outer(on, on) / branch**2 / (on.sum() / branch + to_earth)


@dataclass(frozen=True)
class Case:
    """A fault at `place` (a share of the line; 0 is the bus behind the relay), or none."""

    kind: str | None = "AG"
    place: float = 0.5
    ohm: float = 0.1
    length_km: float = 150.0
    z1: complex = 0.035 + 0.31j
    z0: complex = 0.24 + 0.98j
    c1_nf: float = 11.5
    c0_nf: float = 7.5
    source_ohm: tuple = (18.0, 28.0)
    load_deg: float = 10.0
    angle_deg: float = 40.0
    nominal: float = 50.0
    frequency: float | None = None
    rate: float = 4000.0
    inception_s: float = 0.12
    duration_s: float = 0.24
    harmonics: tuple = ()  # (order, share of the sources' voltage)
    opens_s: tuple = (np.inf, np.inf)  # each end's poles open at their next current zeros
    noise: float = 0.0  # of the nominal voltage, and of the current that it drives down the line
    seed: int = 0

    @property
    def distance_km(self):
        return self.place * self.length_km

    def settings(self, **more):
        return gl.RelaySettings(
            line_length_km=self.length_km,
            z1_ohm_per_km=(self.z1.real, self.z1.imag),
            z0_ohm_per_km=(self.z0.real, self.z0.imag),
            c1_nf_per_km=self.c1_nf,
            c0_nf_per_km=self.c0_nf,
            **more,
        )

    def records(self):
        """The records of the two ends."""
        samples = _Circuit(self).run()
        sigma = self.noise * _Circuit.PEAK * np.repeat([1, 1 / abs(self.z1 * self.length_km)], 3)
        noise = np.random.default_rng(self.seed).normal(size=samples.shape)
        samples = samples + noise * np.tile(sigma, 2)[:, None]
        return tuple(as_record(end, self.rate, self.nominal) for end in np.split(samples, 2))


def as_record(samples, rate, nominal=50.0):
    return gl.Record.from_arrays(
        np.arange(samples.shape[1]) / rate,
        samples,
        names=["VA", "VB", "VC", "IA", "IB", "IC"],
        units=["V"] * 3 + ["A"] * 3,
        nominal_frequency=nominal,
    )


def random_case(seed, **fixed):
    rng = np.random.default_rng(seed)
    nominal = float(rng.choice([50.0, 60.0]))
    x1 = rng.uniform(0.28, 0.42)
    drawn = {
        "kind": str(rng.choice(FAULT_TYPES)),
        "place": rng.uniform(0.05, 0.97),
        "ohm": rng.uniform(0.05, 5.0),
        "length_km": rng.uniform(40.0, 260.0),
        "z1": x1 * complex(rng.uniform(0.05, 0.25), 1.0),
        "z0": x1 * rng.uniform(2.5, 3.5) * complex(rng.uniform(0.18, 0.3), 1.0),
        "source_ohm": tuple(rng.uniform(8.0, 45.0, 2)),
        "load_deg": rng.uniform(-15.0, 15.0),
        "angle_deg": rng.uniform(0.0, 360.0),
        "nominal": nominal,
        "frequency": nominal + rng.choice([0.0, rng.uniform(-2.0, 2.0)]),
        "rate": float(rng.choice([1920, 2000, 2400, 3200, 3840, 4000, 4800, 5000, 6400, 10000])),
        "seed": seed,
    }
    return Case(**(drawn | fixed))


class _Circuit:
    PEAK = 326e3
    SECTIONS = 14

    def __init__(self, case):
        self.case = case
        self.omega0 = 2 * np.pi * case.nominal
        self.omega = 2 * np.pi * (case.frequency or case.nominal)
        near = int(np.clip(round(case.place * self.SECTIONS), 1, self.SECTIONS - 1))
        split = case.place if 0 < case.place < 1 else near / self.SECTIONS
        far = self.SECTIONS - near
        self.km = case.length_km * np.repeat([split / near, (1 - split) / far], [near, far])
        self.fault_node = 0 if case.place <= 0 else self.SECTIONS if case.place >= 1 else near
        self.waves = ((1, 1.0), *case.harmonics)
        # States: node voltages, section currents, source currents, the filter, the oscillators.
        self.filter_at = 3 * (2 * self.SECTIONS + 3)
        self.waves_at = self.filter_at + 24
        self.unit = np.eye(self.waves_at + 2 * len(self.waves))

    def triple(self, index):
        return self.unit[3 * index : 3 * index + 3]

    def emf(self, end):
        rows = np.zeros((3, len(self.unit)))
        shift = np.deg2rad(self.case.angle_deg - end * self.case.load_deg)
        for at, (order, share) in enumerate(self.waves):
            angle = order * (ANGLES + shift) + (order - 1) * self.case.seed
            pair = self.unit[self.waves_at + 2 * at :][:2]
            rows += share * self.PEAK * np.column_stack([np.cos(angle), -np.sin(angle)]) @ pair
        return rows

    def system(self, faulted, opened):
        case, n = self.case, self.SECTIONS
        z = phase_matrix(case.z1, case.z0)
        c = phase_matrix(case.c1_nf, case.c0_nf) * 1e-9
        voltage = [self.triple(k) for k in range(n + 1)]
        current = [self.triple(n + 1 + k) for k in range(n)]
        inflow = [np.zeros_like(voltage[0]) for _ in voltage]
        rates, series = [], []
        for k, km in enumerate(self.km):
            poles = opened[:3] * (k == 0) + opened[3:] * (k == n - 1)
            drop = (z.real * km + np.diag(poles * OPEN_POLE_OHM)) @ current[k]
            across = voltage[k] - voltage[k + 1]
            rates.append(np.linalg.solve(z.imag * km / self.omega0, across - drop))
            # A resistor across each section stands for the losses that damp travelling waves.
            damping = across * (poles == 0)[:, None] / (1500 * case.z1.imag * km)
            series.append(current[k] + damping)
            inflow[k] -= series[k]
            inflow[k + 1] += series[k]
        for end, node in enumerate((0, n)):
            source = case.source_ohm[end] * phase_matrix(0.07 + 1j, 0.12 + 1.2j)
            across, through = self.emf(end) - voltage[node], self.triple(2 * n + 1 + end)
            rates.append(np.linalg.solve(source.imag / self.omega0, across - source.real @ through))
            inflow[node] += through + across / 900.0
        if faulted:
            inflow[self.fault_node] -= (
                fault_conductance(case.kind, case.ohm) @ voltage[self.fault_node]
            )
        shares = np.convolve(self.km, [0.5, 0.5])
        slopes = [
            np.linalg.solve(c * km + (k in (0, n)) * BUS_FARAD * np.eye(3), inflow[k])
            for k, km in enumerate(shares)
        ]
        local = series[0] + shares[0] * c @ slopes[0] * (opened[:3] == 0)[:, None]
        remote = -series[-1] + shares[n] * c @ slopes[n] * (opened[3:] == 0)[:, None]
        measured = np.vstack([voltage[0], local, voltage[n], remote])
        return np.vstack([*slopes, *rates, *self.recorder(measured), *self.oscillators()])

    def recorder(self, measured):
        """A second-order Butterworth filter at a third of the sample rate."""
        corner = 2 * np.pi * self.case.rate / 3
        value, slope = np.split(self.unit[self.filter_at : self.waves_at], 2)
        return corner * slope, corner * (measured - value - np.sqrt(2) * slope)

    def oscillators(self):
        for at, (order, _) in enumerate(self.waves):
            cosine, sine = self.unit[self.waves_at + 2 * at :][:2]
            yield order * self.omega * np.array([-sine, cosine])

    def steady_state(self, system):
        n, state = self.waves_at, np.zeros(len(system))
        for at, (order, _) in enumerate(self.waves):
            drive = system[:n, n + 2 * at] - 1j * system[:n, n + 2 * at + 1]
            matrix = 1j * order * self.omega * np.eye(n) - system[:n, :n]
            state[:n] += np.linalg.solve(matrix, drive).real
            state[n + 2 * at] = 1.0
        return state

    def run(self):
        case, n = self.case, self.SECTIONS
        poles = np.r_[3 * (n + 1) + np.arange(3), 6 * n + np.arange(3)]
        opened, built = np.zeros(6), None
        state = self.steady_state(self.system(False, opened))
        samples = np.empty((12, round(case.duration_s * case.rate)))
        due = np.repeat(case.opens_s, 3)
        for k in range(samples.shape[1]):
            samples[:, k] = state[self.filter_at :][:12]
            faulted = case.kind is not None and k >= round(case.inception_s * case.rate)
            if built != (faulted, opened.sum()):
                built = (faulted, opened.sum())
                step = expm(self.system(faulted, opened) / case.rate)
            previous, state = state, step @ state
            if k >= due.min() * case.rate:
                opened[(k >= due * case.rate) & (previous[poles] * state[poles] <= 0)] = 1
        return samples


#: The shipped example "line-fault".
SHIPPED = Case(
    place=0.64, ohm=3.0, angle_deg=300.0, inception_s=0.1, duration_s=0.22, opens_s=(0.16, 0.17)
)
