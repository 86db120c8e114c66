import io
import sys
import zipfile
import zlib

import numpy as np
import pytest
from scipy.io import savemat

from pwageom import limits
from pwageom.errors import InputError, LimitError, MissingExtraError
from pwageom.files.networks import load_network
from pwageom.models.network import ReLUNetwork

RNG = np.random.default_rng(0)
ARRAYS = {
    "W1": RNG.normal(size=(3, 2)),
    "b1": RNG.normal(size=(3, 1)),
    "W2": RNG.normal(size=(1, 3)),
    "b2": RNG.normal(size=(1, 1)),
}
POINTS = RNG.normal(size=(20, 2))
EXPECTED = (ARRAYS["W2"] @ np.maximum(ARRAYS["W1"] @ POINTS.T + ARRAYS["b1"], 0) + ARRAYS["b2"]).T
SUFFIXES = {"npz": "numpy", "mat": "numpy", "nnet": "numpy", "onnx": "onnx", "h5": "h5py",
            "keras": "h5py", "xlsx": "openpyxl", "pt": "torch"}  # fmt: skip


def cells(*items):
    array = np.empty(len(items), dtype=object)
    for index, item in enumerate(items):
        array[index] = item
    return array


def save_workbook(path, arrays, header=True):
    workbook = pytest.importorskip("openpyxl").Workbook()
    workbook.remove(workbook.active)
    for title, array in arrays.items():
        sheet = workbook.create_sheet(title)
        for row in [list(range(array.shape[1]))] * header + array.tolist():
            sheet.append(row)
    workbook.save(path)


WRITERS = {
    "npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "mat": lambda path, arrays: savemat(path, arrays, do_compression=True),
    "xlsx": save_workbook,
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_activations_are_assumed_aloud_or_given(suffix, tmp_path, caplog):
    path = tmp_path / f"net.{suffix}"
    WRITERS[suffix](path, dict(reversed(ARRAYS.items())))
    assert load_network(path, activations=["linear", "relu"]).activations == ("linear", "relu")
    assert not caplog.records
    np.testing.assert_allclose(load_network(str(path))(POINTS), EXPECTED)
    assert "does not record its activations" in caplog.text
    with pytest.raises(InputError, match="1 activations given for 2 layers"):
        load_network(path, activations=["relu"])


@pytest.mark.parametrize("suffix", WRITERS)
def test_the_unpacked_size_is_limited(suffix, tmp_path, monkeypatch):
    path = tmp_path / f"net.{suffix}"
    WRITERS[suffix](path, {"W1": np.zeros((40, 40)), "b1": np.zeros((40, 1))})
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10_000)
    with pytest.raises(LimitError, match=f"net.{suffix}"):
        load_network(path)


@pytest.mark.parametrize("suffix", WRITERS)
def test_damage_gives_a_network_or_our_error(suffix, tmp_path):
    path = tmp_path / f"net.{suffix}"
    (savemat if suffix == "mat" else WRITERS[suffix])(path, ARRAYS)
    content = np.frombuffer(path.read_bytes(), np.uint8)
    rng = np.random.default_rng(0)
    for _ in range(40):
        damaged = content.copy()
        damaged[rng.integers(len(content), size=2)] = rng.integers(256, size=2)
        path.write_bytes(damaged.tobytes())
        try:
            assert isinstance(load_network(path), ReLUNetwork)
        except InputError as error:
            assert path.name in str(error)


def test_layer_10_follows_layer_9():
    names = sorted(str(number) for number in range(12))
    network = load_network({f"fc{name}.weight": [[int(name)]] for name in names})
    assert [weight.item() for weight, _ in network.layers] == list(range(12))


def test_unnumbered_layers_keep_their_order_aloud(caplog):
    network = load_network({"trunk.weight": ARRAYS["W1"], "head.weight": ARRAYS["W2"]})
    assert (network.inputs, network.outputs) == (2, 1)
    assert "stored order, trunk.weight, head.weight" in caplog.text


def test_other_assumptions_are_logged(tmp_path, caplog):
    np.savez(tmp_path / "net.npz", W=np.eye(2), b=np.ones(2), x0=np.ones(2))
    load_network(tmp_path / "net.npz", activations=["linear"])
    assert "not a weight or a bias: x0" in caplog.text
    assert "square" in caplog.text


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        (ARRAYS | {"W1": ARRAYS["W1"].T}, "outputs, inputs"),
        (ARRAYS | {"W1": cells(1, 2)}, "pickled"),
        (ARRAYS | {"W1": 1j * ARRAYS["W1"]}, "real numbers"),
        (ARRAYS | {"b3": [1]}, "no weight matrix"),
        (ARRAYS | {"W3": [[1]]}, "no bias"),
        (ARRAYS | {"w1": [[1]]}, "same array"),
        ({"first": [[1]]}, "named like W1"),
    ],
)
def test_npz_refusals(arrays, cause, tmp_path):
    np.savez(tmp_path / "net.npz", **arrays)
    with pytest.raises(InputError, match=f"net.npz.*{cause}"):
        load_network(tmp_path / "net.npz")


def test_a_declared_size_is_checked_before_it_is_allocated(tmp_path):
    header = io.BytesIO()
    declared = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, declared)
    with zipfile.ZipFile(tmp_path / "net.npz", "w") as archive:
        archive.writestr("W1.npy", header.getvalue())
    with pytest.raises(LimitError):
        load_network(tmp_path / "net.npz")


@pytest.mark.parametrize("names", [["relu", "linear"], cells("poslin", "purelin")])
def test_matlab_cells_with_activations(names, tmp_path, caplog):
    variables = {"W": cells(ARRAYS["W1"], ARRAYS["W2"]), "b": cells(ARRAYS["b1"], ARRAYS["b2"])}
    savemat(tmp_path / "net.mat", variables | {"act_fcns": names, "notes": {"epochs": 3}})
    np.testing.assert_allclose(load_network(tmp_path / "net.mat")(POINTS), EXPECTED)
    assert caplog.messages == ["Ignoring what is not a weight or a bias: notes."]


def save_hdf5_matlab(path, variables):
    pytest.importorskip("hdf5storage").savemat(str(path), variables, store_python_metadata=False)


@pytest.mark.parametrize("save", [savemat, save_hdf5_matlab])
@pytest.mark.parametrize("name", ["act", "layer_types"])
def test_matlab_activations_under_any_name_beside_a_plant(name, save, tmp_path):
    layers = {"W": cells(ARRAYS["W1"], ARRAYS["W2"]), "b": cells(ARRAYS["b1"], ARRAYS["b2"])}
    plant = {"A": np.eye(2), "B": np.ones((2, 1)), "note": "a linear plant", "empty": np.zeros(0)}
    save(tmp_path / "net.mat", layers | plant | {name: cells("poslin", "tansig")})
    np.testing.assert_allclose(load_network(tmp_path / "net.mat")(POINTS), np.tanh(EXPECTED))


@pytest.mark.parametrize("save", [savemat, save_hdf5_matlab])
@pytest.mark.parametrize(
    "told", [{"act": "tanh"}, {"activations": np.ones(2)}, {"net": {"last": "logsig"}}]
)
def test_activations_are_not_assumed_while_a_variable_names_some(told, save, tmp_path):
    save(tmp_path / "net.mat", ARRAYS | told)
    with pytest.raises(InputError, match=f"{next(iter(told))} seems to name activations"):
        load_network(tmp_path / "net.mat")
    network = load_network(tmp_path / "net.mat", activations=["relu", "linear"])
    np.testing.assert_allclose(network(POINTS), EXPECTED)


def test_an_archive_may_list_its_activations(tmp_path):
    np.savez(tmp_path / "net.npz", **ARRAYS, B=np.ones((2, 1)), act=["relu", "tanh"])
    np.testing.assert_allclose(load_network(tmp_path / "net.npz")(POINTS), np.tanh(EXPECTED))
    np.savez(tmp_path / "net.npz", **ARRAYS, act=["satlin", "linear"])
    with pytest.raises(InputError, match="layer 1 .*'satlin'"):
        load_network(tmp_path / "net.npz")


def test_a_matlab_stream_may_lack_its_end_marker(tmp_path):
    path = tmp_path / "net.mat"
    savemat(path, {"weight": [[2.0]]})
    header, variable = path.read_bytes()[:128], path.read_bytes()[128:]
    for kept in (len(variable), len(variable) - 8):
        packer = zlib.compressobj()
        stream = packer.compress(variable[:kept]) + packer.flush(zlib.Z_SYNC_FLUSH)
        path.write_bytes(header + np.uint32([15, len(stream)]).tobytes() + stream)
        if kept == len(variable):
            assert load_network(path)([3.0]) == [6]
    with pytest.raises(InputError, match="cut short"):
        load_network(path)


def test_untitled_sheets_go_by_position_and_need_a_header(tmp_path):
    sheets = dict(zip("1234", ARRAYS.values(), strict=True))
    save_workbook(tmp_path / "net.xlsx", sheets)
    np.testing.assert_allclose(load_network(tmp_path / "net.xlsx")(POINTS), EXPECTED)
    save_workbook(tmp_path / "net.xlsx", sheets, header=False)
    with pytest.raises(InputError, match="header row"):
        load_network(tmp_path / "net.xlsx")


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("content", [None, b"", b"PK\x03\x04 nonsense", b"\xff" * 200])
def test_missing_and_wrong_files(suffix, content, tmp_path):
    pytest.importorskip(SUFFIXES[suffix])
    path = tmp_path / f"net.{suffix}"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError) as caught:
        load_network(path)
    assert str(caught.value).count(path.name) == 1


@pytest.mark.parametrize(("suffix", "extra"), [("onnx", "onnx"), ("h5", "keras"), ("pt", "torch")])
def test_a_missing_extra_is_named(suffix, extra, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, SUFFIXES[suffix], None)
    (tmp_path / f"net.{suffix}").touch()
    with pytest.raises(MissingExtraError, match=f"'{extra}' extra"):
        load_network(tmp_path / f"net.{suffix}")


@pytest.mark.parametrize(("source", "cause"), [("net.txt", ".onnx"), (3, "from a path")])
def test_unknown_sources(source, cause):
    with pytest.raises(InputError, match=cause):
        load_network(source)
