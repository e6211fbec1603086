"""MATLAB's and numpy's files."""

import io
import struct
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from datasync_core.errors import InputError
from support.input_files import load, plain, refusal

X, U = np.random.default_rng(0).normal(size=(2, 30, 2))
T = 0.1 * np.arange(30)
EXPECTED = [(X.tolist(), U[:-1].tolist(), [[]] * 29)]

WRITERS = {
    "v4.mat": lambda path, values: scipy.io.savemat(path, values, format="4"),
    "v6.mat": lambda path, values: scipy.io.savemat(path, values, oned_as="column"),
    "v7.MAT": lambda path, values: scipy.io.savemat(path, values, do_compression=True),
    "plain.npz": lambda path, values: np.savez(path, **values),
    "packed.npz": lambda path, values: np.savez_compressed(path, **values),
}


@pytest.fixture(params=WRITERS)
def save(request, tmp_path):
    def save(**values):
        WRITERS[request.param](tmp_path / request.param, values)
        return tmp_path / request.param

    return save


@pytest.mark.parametrize(
    ("values", "mapping"),
    [
        ({"x": X, "u": U, "t": T, "note": "text"}, ""),
        ({"X": X.T, "U": U[:-1].T}, ""),
        ({"x1": X[:, 0], "x2": X[:, 1], "u1": U[:, 0], "u2": U[:, 1]}, ""),
        (
            {"y": X, "a": U[:, 0], "b": U[:, 1], "t_ms": 1e3 * T},
            "states: y, inputs: [a, b], time: t_ms",
        ),
        (
            {"d": np.column_stack([T, U, X]), "e": T},
            "time: d(1), states: [d(4), d(5)], inputs: [d(2), d(3)]",
        ),
        ({"ans": np.column_stack([T, U, X]).T}, "time: 1, states: [4, 5], inputs: [2, 3]"),
    ],
    ids=["standard", "transposed", "numbered", "named", "columns", "one matrix"],
)
def test_variables_by_name(save, values, mapping):
    assert plain(load(save(**values), mapping)) == EXPECTED


def test_fields_of_structs(tmp_path):
    out = {"signals": {"values": X, "label": "pose"}, "force": U, "list": [1, "a"]}
    scipy.io.savemat(tmp_path / "a.mat", {"out": out}, do_compression=True)
    samples = load(tmp_path / "a.mat", "states: out.signals.values, inputs: out.force")
    assert plain(samples) == EXPECTED and samples.input_names == ("out.force(1)", "out.force(2)")
    assert (
        "choose one: out.signals"
        in refusal(load, tmp_path / "a.mat", "states: out, inputs: a").cause
    )
    np.save(tmp_path / "a.npy", np.rec.fromarrays([X, U], dtype=[("x", float, 2), ("u", float, 2)]))
    assert plain(load(tmp_path / "a.npy", "states: data.x, inputs: data.u")) == EXPECTED


def test_time_episodes_angles_and_missing_values_work_as_in_a_table(save):
    x = np.column_stack([np.angle(np.exp(1j * T * 5)), T])
    x[20, 1], x[25, 1] = np.nan, -999
    path = save(x=x, u=np.arange(30, dtype=np.int16), episode=(T > 0.95) * 1.0)
    samples = load(path, "angles: x1, missing: -999")
    assert [len(episode.u) for episode in samples.episodes] == [9, 9, 3, 3]
    np.testing.assert_allclose(np.diff(samples.episodes[0].x[:, 0]), 0.5)
    assert load(save(x=X, u=U, t=T), period=0.2).episodes[0].x.tolist() == X[::2].tolist()


@pytest.mark.parametrize(
    ("values", "mapping", "cause"),
    [
        ({"speed": X, "u": U}, "states: sped", "did you mean 'speed'"),
        ({"y": X, "u": U}, "", "no variable x; the file has y, u"),
        ({"x": X, "u": U[:20]}, "", "'u' has 20 rows, but 'x' has 30"),
        ({"x": T, "u": U}, "", "C has 2 columns, but the states here are x"),
        ({"x": X, "u": U}, "states: [x(1), x(3)]", "columns 1 to 2, but no 3"),
        ({"x": X, "u": U}, "states: ['x[0]', 'x[1]']", "NAME(2), counted from 1"),
        ({"x": X, "u": U}, "states: [1, 2]", "say which variable"),
        ({"x": X * 1j, "u": U}, "", "complex"),
        ({"x": X, "u": "fast"}, "", "holds text"),
        ({"x": np.where(X[4, 1] == X, np.inf, X), "u": U}, "", "x(2), row 5: inf"),
        ({"x": X, "u": U, "t": 1000 * T}, "", "'time_unit'"),
    ],
    ids=lambda value: "",
)
def test_errors_name_the_file_the_follower_and_the_cause(save, values, mapping, cause):
    path = save(**values)
    error = refusal(load, path, mapping)
    assert error.file == path and error.cause.startswith("follower a: ") and cause in error.cause


def test_what_cannot_be_read_says_how_to_save_it(tmp_path):
    path = tmp_path / "a.mat"
    for start in (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", b"# Created by Octave 8"):
        path.write_bytes(start)
        assert "'-v7'" in refusal(load, path).cause
    scipy.io.savemat(path, {"x": scipy.sparse.csc_matrix(X), "u": U})
    assert "full matrix" in refusal(load, path).cause


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_is_unpickled(tmp_path):
    np.savez(tmp_path / "a.npz", x=X, u=U, trap=np.array([Trap(tmp_path / "ran")] * 30))
    assert plain(load(tmp_path / "a.npz")) == EXPECTED
    assert "never loaded" in refusal(load, tmp_path / "a.npz", "inputs: trap").cause
    assert not (tmp_path / "ran").exists()


def huge_npz(path, shape):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "|i1", "fortran_order": False, "shape": shape}
    )
    np.savez(path, u=U)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("x.npy", header.getvalue() + bytes(1 << 20))


def huge_mat(path, shape):
    scipy.io.savemat(path, {"u": U})
    start = struct.pack("<IIIIIIiiHH4s", 6, 8, 6, 0, 5, 8, *shape, 1, 1, b"x")
    size = min(8 * shape[0] * shape[1], 2**31)
    content = struct.pack("<II", 14, len(start) + 8 + size) + start + struct.pack("<II", 9, size)
    packed = zlib.compress(content + bytes(1 << 20))
    path.write_bytes(path.read_bytes() + struct.pack("<II", 15, len(packed)) + packed)


@pytest.mark.parametrize(("name", "write"), [("a.npz", huge_npz), ("a.mat", huge_mat)])
def test_a_variable_over_the_limit_is_refused_before_it_is_unpacked(tmp_path, name, write):
    write(tmp_path / name, (20_000_000, 2))
    tracemalloc.start()
    try:
        assert "limit of 256 MB" in refusal(load, tmp_path / name).cause
        assert tracemalloc.get_traced_memory()[1] < 20 << 20
    finally:
        tracemalloc.stop()


def test_a_packed_variable_that_unpacks_to_more_than_it_declares_is_damaged(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"x": np.hstack([X, U])})
    plain_file = path.read_bytes()
    packed = zlib.compress(plain_file[128:] + bytes(1 << 20))
    path.write_bytes(plain_file[:128] + struct.pack("<II", 15, len(packed)) + packed)
    assert "is damaged" in refusal(load, path, "states: [1, 2], inputs: 3").cause


def test_a_matrix_without_a_shape_never_reaches_scipy(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"x": "text", "u": U})
    two, one = (struct.pack("<II", 5, size) for size in (8, 4))  # the tag of the dimensions
    path.write_bytes(path.read_bytes().replace(two, one, 1))
    assert "has no shape" in refusal(load, path).cause


def test_damage_anywhere_is_bad_input_and_no_crash(save):
    path = save(x=X[:6], u=U[:6])
    whole, rng, refused = path.read_bytes(), np.random.default_rng(1), 0
    for trial in range(150):
        damaged = bytearray(whole)
        damaged[rng.integers(len(whole))] = rng.integers(256)
        path.write_bytes(damaged if trial % 5 else whole[: rng.integers(len(whole))])
        try:
            load(path)
        except InputError:
            refused += 1
    assert refused >= 30
