import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from support import lines as measure
from support.lines import band, relative_error

import gridlane as gl


@pytest.fixture(scope="module")
def line():
    return gl.read_line("armoured-pair")


@pytest.fixture(scope="module")
def modes(line):
    return gl.sweep(line, np.geomspace(1, 1e6, 25))


def test_wave_matrices_are_matrix_functions_of_yz(line, modes):
    z, y = line.constants(modes.frequency)
    root = 1j * np.array([scipy.linalg.sqrtm(-p) for p in y @ z])
    assert relative_error(modes.characteristic_admittance, np.linalg.solve(root, y)) < 1e-10
    assert relative_error(modes.propagation("2 km"), scipy.linalg.expm(-2000 * root)) < 1e-9


def test_modal_values_multiply_to_the_eigenvalues(modes):
    product = modes.modal_impedance * modes.modal_admittance
    np.testing.assert_allclose(product, modes.eigenvalues, rtol=1e-11)


def test_a_lossless_line_carries_waves_forwards_at_one_speed():
    f, inductance = band(3), np.array([[3, 1, 0.5], [1, 3, 1], [0.5, 1, 3]]) * 1e-6
    s = 2j * np.pi * f[:, None, None]
    modes = gl.decompose(f, s * inductance, s * np.linalg.inv(inductance) / 3e8**2)
    np.testing.assert_allclose(modes.velocity, 3e8, rtol=1e-13)
    assert (modes.attenuation >= 0).all()
    assert (
        relative_error(modes.characteristic_admittance * 3e8, np.linalg.inv(inductance + 0 * s))
        < 1e-12
    )


def test_own_measures_agree_with_numpy(line, simd):
    modes = gl.sweep(line, band(5), "levenberg")
    z, y = line.constants(band(5))
    np.testing.assert_allclose(modes.residual, measure.residual(modes, y @ z), 1e-6, 1e-15)
    assert modes.roughness.max() == pytest.approx(measure.roughness(modes))


@pytest.mark.parametrize(
    ("name", "imaginary", "error", "frequency"),
    [("cable-flat", 0.41, 0.26, 63), ("double-circuit", 0.36, 0.027, 5)],
)
def test_real_forms_match_an_independent_implementation(name, imaginary, error, frequency):
    line = gl.read_line(name)
    modes = gl.sweep(line, band(10))
    turned, best = modes.least_imaginary_ti, modes.best_constant
    assert np.linalg.norm(turned.imag, axis=1).max() == pytest.approx(imaginary, abs=0.01)
    assert np.linalg.norm(np.diff(turned, axis=0), axis=1).max() < 0.5
    assert (best.error, best.frequency) == pytest.approx((error, frequency), rel=0.03)
    z, y = line.constants(band(10))
    left = measure.norm(measure.off_diagonal(best.tv.T @ y @ z @ best.ti)) / measure.norm(y @ z)
    assert best.error == pytest.approx(np.sqrt(np.mean(left**2)))


def test_later_changes_to_the_arguments_do_not_reach_the_result(line, modes):
    f = modes.frequency.copy()
    z, y = line.constants(f)
    result = gl.decompose(f, z, y)
    f[:], z[:], y[:] = 1, 0, 0
    assert relative_error(result.characteristic_admittance, modes.characteristic_admittance) < 1e-10


def test_saved_modes_open_whole(line, modes, tmp_path):
    for original in (modes, gl.decompose(modes.frequency, *line.constants(modes.frequency))):
        original.save(tmp_path / "m.npz")
        for twin in (gl.read_modes(tmp_path / "m.npz"), pickle.loads(pickle.dumps(original))):
            assert (twin.ti == original.ti).all() and twin.labels == original.labels
            admittances = twin.characteristic_admittance, original.characteristic_admittance
            assert relative_error(*admittances) < 1e-14


def test_other_programs_open_the_saved_files(modes, tmp_path):
    modes.save(tmp_path / "m.mat")
    modes.save(tmp_path / "m.csv")
    assert (scipy.io.loadmat(tmp_path / "m.mat")["tv"] == modes.tv).all()
    table = np.genfromtxt(tmp_path / "m.csv", delimiter=",", names=True)
    assert (table["ti_2_5_im"] == modes.ti[:, 1, 4].imag).all()
    assert list(modes.to_pandas()) == list(table.dtype.names)


@pytest.mark.parametrize("name", ["modes-1.npz", "modes-1"])
def test_stored_files_of_format_1_open(name, data):
    stored = gl.read_modes(data / "formats" / name)
    fresh = gl.sweep(gl.read_line("horizontal-twin"), [50, 500, 5000])
    assert relative_error(stored.characteristic_admittance, fresh.characteristic_admittance) < 1e-12


def test_workers_write_a_sweep_to_disk_in_pieces(line, tmp_path, monkeypatch):
    monkeypatch.setattr("gridlane._lines.pieces._PIECE_BYTES", 2**19)
    expected = gl.sweep(line, band(300))
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        stored = gl.sweep(line, band(300), executor=executor, folder=tmp_path / "big")
    assert (stored.ti == expected.ti).all() and (stored.tv == expected.tv).all()
    assert (np.load(tmp_path / "big" / "eigenvalues.npy") == expected.eigenvalues).all()
    with pytest.raises(gl.InputError, match="exists already"):
        gl.sweep(line, band(3), folder=tmp_path / "big")


def test_an_empty_folder_takes_a_sweep(line, tmp_path):
    assert gl.sweep(line, band(1), folder=tmp_path).ti.shape == (11, 6, 6)
    assert len(list(tmp_path.iterdir())) == 5


def test_an_interrupted_sweep_leaves_nothing_on_disk(line, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("gridlane._lines.storage.describe", interrupt)
    with pytest.raises(KeyboardInterrupt):
        gl.sweep(line, band(3), folder=tmp_path / "big")
    assert not list(tmp_path.iterdir())


def test_foreign_damaged_and_newer_files_are_refused(modes, tmp_path):
    file = tmp_path / "m.npz"
    modes.save(file)
    whole, arrays = file.read_bytes(), dict(np.load(file))
    for change, message in (({"format_version": 2}, "newer"), ({"format": "x"}, "not a sweep")):
        np.savez(file, **arrays | change)
        with pytest.raises(gl.InputError, match=message):
            gl.read_modes(file)
    file.write_bytes(whole[:-200])
    with pytest.raises(gl.InputError, match="damaged"):
        gl.read_modes(file)
