import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gridlane as gl


def python(code, **environment):
    command = [sys.executable, "-c", f"import sys, gridlane as gl; {code}"]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


def test_the_environment_caps_the_instruction_set():
    assert python("print(gl.simd_level())", GRIDLANE_SIMD="baseline").stdout == "baseline\n"
    assert (
        "InputError: unknown GRIDLANE_SIMD" in python("gl.simd_level()", GRIDLANE_SIMD="x").stderr
    )


def test_importing_loads_neither_plotting_nor_the_command_line():
    code = "[getattr(gl, name) for name in gl.__all__]; print(*sys.modules)"
    loaded = set(python(code).stdout.split())
    assert "numpy" in loaded and not loaded & {"matplotlib", "typer", "rich", "pandas"}


def test_help_loads_no_heavy_package():
    code = "import atexit; atexit.register(lambda: print(*sys.modules)); sys.argv[1:] = ['--help']"
    loaded = set(python(f"{code}; from gridlane._cli.app import main; main()").stdout.split())
    assert "typer" in loaded and not loaded & {"numpy", "pydantic", "rich", "scipy"}


def sweep(_=None):
    return gl.sweep(gl.read_line("horizontal-twin"), np.geomspace(1, 1e3, 5000), threads=3).ti


@pytest.mark.kernels
def test_calls_from_several_threads_agree():
    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(sweep, range(4))
    assert all((other == first).all() for other in others)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_call_after_fork_works():
    before = sweep()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert (pool.apply_async(sweep).get(timeout=120) == before).all()
