import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pwageom import InputError, load_points

STATES = ["theta", "omega"]


def read(folder, text, encoding="utf-8"):
    (folder / "points.csv").write_bytes(text.encode(encoding))
    return load_points(folder / "points.csv", STATES).tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n0.25,3e0\n",
        "1.5, -2\r\n\r\n0.25, 3\r\n,\r\n",
        "Run 7, Monday, second try\n\nx,y\n1.5,-2\n0.25,3",
        "sep=;\n1,5;-2\n0,25;3;\n",
        "1,5\t\N{MINUS SIGN}2\n0,25\t3\n",
        "# a comment\n 1.5   -2\n.25 +3.\n",
        '"1,5","-2"\n"0,25","3"\n',
        ",OMEGA,Theta,label\n0,-2,1.5,a\n1,3,0.25,b\n",
        "omega,theta\nrad/s,rad\n-2,1.5\n3,0.25\n",
        "Omega (rad/s);Theta [rad]\n-2;1,5\n3;0,25\n",
        "omega / rpm,theta/rad\n-2,1.5\n3,0.25\n",
        "# omega theta\n-2 1.5\n3 0.25\n",
        "# run 7\n# omega (rad/s) theta (rad)\n-2,1.5\n3,0.25\n# the end\n",
        "# omega, theta\n-2 1.5\n3 0.25\n",
        "# theta and omega, as logged\n1.5,-2\n#9,9\n# 9,9\n0.25,3\n",
        "# theta against omega\n1.5 -2\n0.25 3\n",
        "theta_rad,omega_rad_s\n1.5,-2\n0.25,3\n",
        "name,omega,theta\n#1,-2,1.5\n#2,3,0.25\n",
        "#,omega,theta\n1,-2,1.5\n2,3,0.25\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == [[1.5, -2], [0.25, 3]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,5,2,5\n", "line 1 has 4 column"),
        ("1,2\n3\n4,5\n", "line 2 has 1 column"),
        ("1,2\nnan,3\n", "line 2: 'nan'"),
        ("1.o,2\n3,4\n", "line 1: '1.o'"),
        ("one,2\n3,4\n", "line 1: 'one'"),
        ("1,2\n,4\n", "line 2: ''"),
        ("1,234\t2\n", "decimal mark or group thousands"),
        ("1.234;2,5\n", "decimal mark or group thousands"),
        ("omega,x\n1,2\n", "only some of the states"),
        ("a,b\n#DIV/0!,2\n3,4\n", "line 2: '#DIV/0!'"),
        ("a,b\nn/a,#N/A\n3,4\n", "line 2: 'n/a'"),
        ("omega_rad_s,theta_rad\n1,2\n", "not in that order"),
        ("# first omega and then theta\n1,2\n", "not in that order"),
        ("name,theta,omega\nfirst,1,2\n#2,3,4\n", "line 3 may be a comment"),
        ("#1,1,2\n#2,3,4\n", "line 1 has 3 column"),
        ("\n", "empty"),
        ("hello\nworld\n", "no row holds numbers"),
    ],
)
def test_doubtful_tables_name_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


@settings(max_examples=300)
@given(st.text('01.,;\t\n "-e#x\0', max_size=25))
def test_any_text_gives_points_or_our_error(tmp_path, text):
    try:
        points = read(tmp_path, text)
    except InputError as error:
        assert "points.csv" in str(error)
    else:
        assert all(len(point) == 2 for point in points)


@pytest.mark.parametrize("delimiter", [" ", ",", ";", "\t"])
def test_what_savetxt_writes(tmp_path, delimiter):
    points = np.random.default_rng(0).normal(size=(500, 2))
    np.savetxt(tmp_path / "points.csv", points[:, ::-1], delimiter=delimiter, header="omega theta")
    assert (load_points(tmp_path / "points.csv", STATES) == points).all()
