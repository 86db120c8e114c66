import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pwageom.errors import InputError
from pwageom.files.networks import load_network

LINES = [
    "// a comment", "2,2,1,3,", "2,3,1,", "not used",
    "-1,-2,", "1,3,", "0.5,-0.25,7,", "2,3,5,",
    "1,2,", "-3,4,", "5,-6,", "0.1,", "0.2,", "0.3,",
    "1,-2,3,", "0.4,",
]  # fmt: skip
POINTS = np.random.default_rng(0).uniform(-5, 5, (100, 2))


def bare(points):
    hidden = np.maximum(points @ [[1, -3, 5], [2, 4, -6]] + [0.1, 0.2, 0.3], 0)
    return hidden @ [[1], [-2], [3]] + 0.4


def load(lines, folder, encoding="utf-8", newline="\n"):
    path = folder / "net.nnet"
    path.write_bytes(newline.join(lines).encode(encoding))
    return load_network(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\n \n"])
def test_clips_normalises_and_scales(encoding, newline, tmp_path):
    expected = 5 * bare((np.clip(POINTS, [-1, -2], [1, 3]) - [0.5, -0.25]) / [2, 3]) + 7
    np.testing.assert_allclose(load(LINES, tmp_path, encoding, newline)(POINTS), expected)


@pytest.mark.parametrize(
    "settings", [["0"] * 4, ["-inf,-inf", "inf,inf", "0,0,0", "1,1,1"]], ids=["zeros", "neutral"]
)
def test_unused_settings_add_no_layers(settings, tmp_path):
    network = load([*LINES[:4], *settings, *LINES[8:]], tmp_path)
    assert len(network.layers) == 2
    np.testing.assert_allclose(network(POINTS), bare(POINTS))


@pytest.mark.parametrize(
    ("index", "line", "cause"),
    [
        (1, "2,2.5,1,3", "line 2: .*whole numbers"),
        (2, "3,3,1", "line 3: .*from 2 inputs"),
        (4, "0", "line 6: only one of"),
        (5, "-4,3", "line 6: .*below its minimum"),
        (7, "2,0,5", "line 8: a range is zero"),
        (8, "1,x", "line 9: .*numbers separated by commas"),
        (9, "1,nan", "line 10: .*2 finite numbers"),
        (15, "", "ends before a bias of layer 2"),
        (15, "0.4\n1", "line 17: there is more"),
    ],
)
def test_errors_give_the_line(index, line, cause, tmp_path):
    with pytest.raises(InputError, match=f"net.nnet.*{cause}"):
        load([*LINES[:index], line, *LINES[index + 1 :]], tmp_path)


FIELDS = st.one_of(st.integers(-1, 4), st.integers(), st.floats(), st.text(max_size=3))
EDITS = st.dictionaries(st.integers(0, len(LINES) - 1), st.lists(FIELDS, max_size=5), max_size=3)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(edits=EDITS)
def test_any_edit_gives_a_network_or_a_reason(edits, tmp_path_factory):
    lines = [",".join(map(str, edits.get(index, [line]))) for index, line in enumerate(LINES)]
    try:
        load(lines, tmp_path_factory.getbasetemp())
    except InputError as error:
        assert "net.nnet" in str(error)
        assert error.__cause__ is None
