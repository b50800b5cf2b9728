"""Shared by the tests of network files."""

import dataclasses
from pathlib import Path

import numpy as np

import gridlane as gl

FILES = Path(__file__).parents[1] / "data" / "networks"
FEEDER = (FILES / "feeder.m").read_text("utf-8")
SUBSTATION = (FILES / "substation.raw").read_text("utf-8")


def read(folder, name, content):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return gl.read_network(path)


def changed(text, old, new):
    assert old in text
    return text.replace(old, new, 1)


def assert_same(one, other, but=(), rtol=0.0):
    for field in dataclasses.fields(one):
        if field.name not in ("name", *but):
            a, b = getattr(one, field.name), getattr(other, field.name)
            if field.name == "bus_name":
                assert list(a) == list(b)
            else:
                np.testing.assert_allclose(a, b, rtol=rtol, atol=0, err_msg=field.name)


def assert_voltages(flow, bus, vm, va_deg, vm_tolerance=1e-6, va_tolerance=1e-4):
    at = flow.network.bus_index(bus)
    np.testing.assert_allclose(flow.vm[at], vm, rtol=0, atol=vm_tolerance)
    turn = (flow.va_deg[at] - np.asarray(va_deg) + 180) % 360 - 180
    assert np.nanmax(np.abs(turn)) <= va_tolerance
