"""Reading network files: time and memory up to 100,000 buses, and beside pandapower's reader."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest

import gridlane as gl


def ring(buses):
    """A ring with chords, and as many generators and branches per bus as a real grid has."""
    random = np.random.default_rng(0)
    bus = np.arange(1, buses + 1)
    start = np.concatenate([bus, bus[: buses // 3]])
    end = np.concatenate([bus % buses + 1, bus[: buses // 3] + 7])
    return gl.Network(
        bus=bus,
        bus_type=np.r_[3, np.where(bus[1:] % 7, 1, 2)],
        p_load=random.uniform(0, 50, buses).round(3),
        vm=random.uniform(0.95, 1.05, buses).round(6),
        bus_name=[f"BUS {number}" for number in bus],
        gen_bus=np.r_[1, bus[6::7]],
        from_bus=start,
        to_bus=end,
        r=random.uniform(0.001, 0.01, start.size).round(6),
        x=random.uniform(0.01, 0.1, start.size).round(6),
    )


def as_raw(net):
    """Revision 33 in PSS/E's own widths. Every fourth branch is a transformer."""
    buses = zip(net.bus, net.bus_name, net.bus_type, net.vm, strict=True)
    branches = list(zip(net.from_bus, net.to_bus, net.r, net.x, strict=True))
    zeros = ",  0.00000" * 4
    sections = [
        [
            f"{i:6},'{s:12}', 138.0,{t},   1,   1,   1,{v:.5f},   0.0,1.1,0.9"
            for i, s, t, v in buses
        ],
        [f"{i:6},'1 ',1,1,1,{p:10.3f},0{zeros},1,1" for i, p in enumerate(net.p_load, 1)],
        [],
        [f"{i:6},'1 ',10.0,0.0,99.0,-99.0,1.0,0,100.0{zeros},1.0,1,100.0" for i in net.gen_bus],
        [
            f"{i:6},{j:6},'1 ',{r:.5E},{x:.5E},0.0,100.0,0.0,0.0{zeros},1,1,0.0,1,1.0"
            for k, (i, j, r, x) in enumerate(branches)
            if k % 4
        ],
        [
            f"{i:6},{j:6},0,'1 ',1,1,1,0.0,0.0,2,'            ',1,1,1.0\n{r:.5E},{x:.5E},100.0\n"
            f"1.0{zeros},0.0,0,0,1.1,0.9,1.1,0.9,33,0,0.0,0.0\n1.0,0.0"
            for i, j, r, x in branches[::4]
        ],
    ]
    return "0,100,33\n\n\n" + "".join("\n".join([*lines, "0\n"]) for lines in sections) + "Q\n"


def reading(name, write):
    folder = tempfile.TemporaryDirectory()
    write(Path(folder.name, name))
    return lambda: gl.read_network(Path(folder.name, name))


def matpower_file(buses):
    return reading("ring.m", ring(buses).save)


def raw_file(buses):
    return reading("ring.raw", lambda path: path.write_text(as_raw(ring(buses))))


@pytest.mark.parametrize(("job", "prepare"), [("MATPOWER", matpower_file), ("RAW", raw_file)])
def test_reading_grows_linearly(tenfold, job, prepare):
    np.testing.assert_allclose(np.sort(prepare(100)().x), np.sort(ring(100).x))
    tenfold(f"read a {job} file (buses)", prepare, 10_000)


def test_a_saved_pandapower_net(versus, tmp_path):
    pandapower = pytest.importorskip("pandapower")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        path = str(tmp_path / "net.json")
        pandapower.to_json(pytest.importorskip("pandapower.networks").case1354pegase(), path)
        ours, theirs = versus(
            "read case1354pegase from pandapower's JSON",
            lambda: gl.read_network(path),
            "pandapower from_json",
            lambda: pandapower.from_json(path),
            rounds=3,
        )
    assert ours.bus.tolist() == theirs.bus.index.tolist()
    assert ours.p_load.sum() == pytest.approx(theirs.load.p_mw.sum() - theirs.sgen.p_mw.sum())
