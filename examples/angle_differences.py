"""The IEEE 14-bus study of Sedighi Anaraki, Sayyaf and Taban: do the angle differences between PMU
buses make the estimate more accurate?

They do if they are measured. Computed from readings that the table holds already, as the paper has
it, they only count the same errors twice. The paper gives no sigmas, so those here are our own.
"""

import numpy as np

import gridlane as gl

PMU_BUSES = [4, 5, 7, 9]
DRAWS = 2000
ANGLE_SIGMA = 0.02 * np.sqrt(2)  # degrees: the difference of two PMU angles

net = gl.read_network("case14")
flow = gl.power_flow(net)
rng = np.random.default_rng(0)

every = gl.generate_measurements(net, noise=0)
scada = every[np.isin(every.type, ["pf", "qf"]) | ((every.type == "vm") & (every.bus == 1))]
between = np.isin(net.from_bus, PMU_BUSES) & np.isin(net.to_bus, PMU_BUSES)
ends = {"bus": net.from_bus[between], "to_bus": net.to_bus[between]}


def exact(**columns):
    return gl.generate_measurements(net, like=gl.Measurements(value=0, **columns), noise=0)


def noisy(table):
    return rng.normal(table.value, table.sigma, (DRAWS, len(table)))


def rms_errors(table, values):
    states = gl.estimate_batch(net, table, np.hstack(values))
    errors = states.vm - flow.vm, states.va_deg - flow.va_deg
    return [np.sqrt(np.nanmean(error**2)) for error in errors]


def by_law_of_cosines(vm, current):
    """The paper's angle across a branch. It knows no taps, and is lent the true sign."""
    near, far = (vm[:, np.searchsorted(PMU_BUSES, buses)] for buses in ends.values())
    drop = current * np.hypot(net.r, net.x)[between]
    cosine = (near**2 + far**2 - drop**2) / (2 * near * far)
    return np.sign(angles.value) * np.degrees(np.arccos(np.minimum(cosine, 1)))


voltages = exact(type="vm", bus=PMU_BUSES, sigma=0.004)
currents = exact(type="im", **ends, sigma=0.008)
angles = exact(type="dva", **ends, sigma=ANGLE_SIGMA)
table = scada + voltages + currents
readings = [noisy(scada), noisy(voltages), noisy(currents)]
results = {
    "none": rms_errors(table, readings),
    "measured": rms_errors(table + angles, [*readings, noisy(angles)]),
    "computed": rms_errors(table + angles, [*readings, by_law_of_cosines(*readings[1:])]),
}
print(f"RMS errors over {DRAWS} draws\n{'angle differences':<20}{'pu':>9}{'degrees':>10}")
for name, (magnitude, angle) in results.items():
    print(f"{name:<20}{magnitude:9.5f}{angle:10.4f}")

others = np.setdiff1d(net.bus, PMU_BUSES)
papers = gl.place_meters(net, meters=0, pmus=4, existing=scada, forbidden=others, generations=0)
best = gl.place_meters(net, meters=0, pmus=4, existing=scada)
print(f"\nFour PMUs beside the same meters\nthe paper's: {papers}\nthe best:    {best}")
