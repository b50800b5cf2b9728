"""A plain, dense model of the readings that shares no code with the estimator."""

import json
from pathlib import Path

import numpy as np

import gridlane as gl

DATA = Path(__file__).parents[1] / "data" / "estimation"
ANGLES = ("va", "dva", "ia")


def reference(name):
    """The network, the table and the expected figures of a reference set."""
    expected = json.loads((DATA / f"{name}.json").read_text())
    return gl.read_network(expected["case"]), gl.read_measurements(DATA / f"{name}.csv"), expected


def wrap(degrees):
    return (np.asarray(degrees) + 180) % 360 - 180


def assert_same_state(state, vm, va_deg, tolerance=1e-7):
    np.testing.assert_allclose(state.vm, vm, rtol=0, atol=tolerance)
    gap = np.nan_to_num(wrap(state.va_deg - va_deg))
    np.testing.assert_allclose(gap, 0, atol=100 * tolerance)


def table_of(*rows, sigma=0.01):
    """From (type, bus) and (type, bus, to_bus), with placeholders for the values."""
    kinds, bus, to_bus = zip(*[(*row, None)[:3] for row in rows], strict=True)
    return gl.Measurements(type=kinds, bus=bus, to_bus=to_bus, value=1.0, sigma=sigma)


def turned(table, degrees):
    return table.replace(value=table.value + degrees * np.isin(table.type, ("va", "ia")))


def graph_network(buses, links, **columns):
    """Buses from 1, the first the slack, joined by lines without charging."""
    from_bus, to_bus = np.array(links).T
    columns = {"bus_type": [3] + [1] * (buses - 1), "gen_bus": [1], "x": 0.1} | columns
    return gl.Network(bus=np.arange(1, buses + 1), from_bus=from_bus, to_bus=to_bus, **columns)


class DenseModel:
    """h(x) in the table's units, with x = (vm, va in radians)."""

    def __init__(self, net, table):
        self.net, self.table, buses = net, table, net.bus.size
        position = {bus: k for k, bus in enumerate(net.bus)}
        ybus, ends = np.diag((net.g_shunt + 1j * net.b_shunt) / net.base_mva), {}
        for k, (f, t) in enumerate(zip(net.from_index, net.to_index, strict=True)):
            y = 1 / (net.r[k] + 1j * net.x[k])
            n = net.tap[k] * np.exp(1j * np.radians(net.shift_deg[k]))
            near, far = np.zeros((2, buses), complex)
            if net.branch_in_service[k]:
                near[[f, t]] = (y + 0.5j * net.b[k]) / abs(n) ** 2, -y / n.conjugate()
                far[[f, t]] = -y / n, y + 0.5j * net.b[k]
            ybus[f] += near
            ybus[t] += far
            ends.setdefault((f, t), []).append(near)
            ends.setdefault((t, f), []).append(far)
        self.at = np.array([position[bus] for bus in table.bus])
        self.far = np.array([position.get(bus, 0) for bus in table.to_bus])
        rows = zip(table.type, self.at, self.far, table.circuit, strict=True)
        on_branch = ("pf", "qf", "im", "ia")
        self.y = np.array([ends[i, j][c - 1] if t in on_branch else ybus[i] for t, i, j, c in rows])
        self.free = np.ones(2 * buses, bool)
        if not np.isin(table.type, ("va", "ia")).any():
            self.free[buses + np.flatnonzero(net.bus_type == 3)] = False

    def readings(self, x):
        vm, va = np.split(x, 2)
        voltage = vm * np.exp(1j * va)
        current = self.y @ voltage
        power = self.net.base_mva * voltage[self.at] * current.conj()
        by_type = {
            "vm": vm[self.at],
            "va": np.degrees(va[self.at]),
            "dva": np.degrees(va[self.at] - va[self.far]),
            **dict.fromkeys(("p", "pf"), power.real),
            **dict.fromkeys(("q", "qf"), power.imag),
            "im": abs(current),
            "ia": np.angle(current, deg=True),
        }
        return np.select([self.table.type == name for name in by_type], list(by_type.values()))

    def residuals(self, x):
        """In sigmas."""
        gap = self.table.value - self.readings(x)
        return np.where(np.isin(self.table.type, ANGLES), wrap(gap), gap) / self.table.sigma

    def jacobian(self, x, step=1e-6):
        """√W H by central differences, over the unknowns."""
        moves = step * np.eye(x.size)[self.free]
        return np.array([self.residuals(x - m) - self.residuals(x + m) for m in moves]).T / (
            2 * step
        )

    def distance_to_optimum(self, state, influence=lambda r: r):
        """The length of a Gauss-Newton step from `state`, by a dense orthogonal factorisation."""
        x = vector(state)
        step = np.linalg.lstsq(self.jacobian(x), influence(self.residuals(x)), rcond=1e-300)[0]
        return abs(step).max()

    def deviations(self, state):
        """The standard deviation of each state, and the share of each row's error that shows."""
        q, r = np.linalg.qr(self.jacobian(vector(state)))
        deviation = np.zeros(self.free.size)
        deviation[self.free] = np.linalg.norm(np.linalg.inv(r), axis=1)
        return deviation, 1 - (q**2).sum(axis=1)


def vector(state):
    return np.r_[state.vm, np.radians(state.va_deg)]
