"""A certificate that passes means what it says, however it was made, changed or scaled."""

import re
import subprocess
import sys
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from systems import assert_attracts, cube, equations, members, pendulum, trajectories

from certificates import (
    BarrierFunction,
    Condition,
    Everywhere,
    LyapunovFunction,
    RegionOfAttraction,
    SafeSet,
    load_certificate,
    mismatch,
    value,
)
from certificates.functions.stored_types import stored_as
from pwageom import Cell, Field, InputError, NodalFunction, Problem, Triangulation
from solvers import SEROAISE

SINK = equations("-x", "-y")
RING = [(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1)]
FAN = Triangulation([(0, 0), *RING], [(0, k + 1, (k + 1) % 8 + 1) for k in range(8)])
DIAMOND = NodalFunction(FAN, 0.9 - np.abs(FAN.vertices).sum(axis=1))


def region(field, mesh, h, V, equilibrium):
    h, V = NodalFunction(mesh, h), NodalFunction(mesh, V)
    lyapunov = LyapunovFunction(field, V, within=h, equilibrium=equilibrium)
    return RegionOfAttraction(BarrierFunction(field, h), lyapunov)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from(["h", "level", "V", "vertices", "gain"]))
def test_what_passes_after_tampering_is_true(pendulum_roa, seed, part):
    random, roa = np.random.default_rng(seed), pendulum_roa
    size, mesh, field = 10 ** random.uniform(-7, 0), roa.function.mesh, roa.field
    h, V = roa.function.values, roa.lyapunov.function.values
    noise = size * random.normal(size=len(h)) * (random.random(len(h)) < 0.1) * (V != 0)
    if part == "vertices":
        shifts = 0.01 * noise[:, None] * (np.abs(mesh.vertices) < 3)
        mesh = Triangulation(mesh.vertices + shifts, mesh.simplices)
    elif part == "gain":
        field = equations("y", f"{0.6 + size}*x + clip(-3*x - 3*y, -1.5, 1.5)", half=3.0)
    h = h + noise * (part == "h") + size * (part == "level")
    changed = region(field, mesh, h, V * (1 + noise * (part == "V")), roa.equilibrium)
    if changed.check():
        edge = changed.function.mesh.cut(h).mesh.vertices[len(h) :]
        paths = trajectories(field, 0.999 * edge[changed.contains(0.999 * edge)], 20, 0.05)
        assert field.domain.contains(paths).all()
        assert np.abs(paths[-1]).max() < 0.05
    else:
        assert changed.check().condition in ("inward flow", "no exit", "decrease", "tiling")


@settings(max_examples=8)
@given(st.lists(st.integers(-33, 33), min_size=5, max_size=5))
def test_units_change_no_verdict_and_no_answer(pendulum_roa, exponents):
    """Powers of two up to 1e10 scale the states, time, h and V without rounding."""
    roa, (a, b, speed, of_h, of_V) = pendulum_roa, (Fraction(2) ** k for k in exponents)
    x, y, units = f"(x/({a}))", f"(y/({b}))", np.array([a, b], dtype=float)
    force = f"0.6*{x} + clip(-3*{x} - 3*{y}, -1.5, 1.5)"
    domain = Cell.box(-3 * units, 3 * units)
    field = equations(f"{speed * a}*{y}", f"{speed * b}*({force})", domain=domain)
    mesh = Triangulation(roa.function.mesh.vertices * units, roa.function.mesh.simplices)
    h, V = roa.function.values * float(of_h), roa.lyapunov.function.values * float(of_V)
    scaled, points = region(field, mesh, h, V, [0, 0]), pendulum().domain.sample(500, seed=0)
    assert scaled.check()
    assert scaled.volume == pytest.approx(roa.volume * units.prod())
    assert (scaled.contains(points * units) == roa.contains(points)).all()
    assert not region(field, mesh, h + 0.5 * h.max(), V, [0, 0]).check()


@pytest.mark.parametrize("scale", [1e-10, 1e10])
def test_a_search_in_extreme_units_is_true(scale):
    x = f"(x/{scale})"
    box = Cell.box([-2 * scale, -2], [2 * scale, 2])
    field = equations(f"{scale}*y", f"{x} - {x}^3 - y", domain=box)
    roa = SEROAISE().run(field, equilibrium=[scale, 0], time_limit=None, iterations=5)
    assert len(members(roa)) > 700
    assert_attracts(roa)


@pytest.mark.parametrize("far", [-1e300, -1e30, -1e-320])
def test_a_far_value_does_not_swamp_a_near_one(far):
    h = NodalFunction(FAN, [1, *[-1] * 7, far])
    edge = np.column_stack([np.ones(50), np.linspace(-1, 1, 50)])
    assert not BarrierFunction(SINK, h).contains(edge).any()


@pytest.mark.parametrize("radius", [0.9, 1e-9, 1e-100])
def test_a_small_set_keeps_its_volume(radius):
    h = NodalFunction(FAN, radius - np.abs(FAN.vertices).sum(axis=1))
    assert h.superlevel_volume().value == pytest.approx(2 * radius**2, rel=1e-12, abs=0)


@pytest.mark.parametrize(("corner", "clear"), [(0.46, True), (0.44, False)])
def test_an_unsafe_box_is_told_apart_on_a_coarse_mesh(corner, clear):
    safe = SafeSet(SINK, DIAMOND, unsafe=(each for each in [Cell.box([corner] * 2, [0.6, 0.6])]))
    assert [bool(safe.check()), bool(safe.check())] == [clear, clear]


def test_unsafe_cells_must_be_cells():
    with pytest.raises(InputError, match="cells"):
        SafeSet(SINK, DIAMOND, unsafe=[[0, 1]])


def test_a_type_brings_the_conditions_of_its_bases():
    @dataclass(frozen=True, eq=False, repr=False)
    class Capped(BarrierFunction):
        def conditions(self):
            yield Condition("capped", value(self.function) < 1, Everywhere())

    assert Capped(SINK, DIAMOND).check()
    assert Capped(equations("x", "y"), DIAMOND).check().condition == "inward flow"


def test_constants_and_factors_are_exact():
    expression = value(DIAMOND) * 0.1 * 3 + 1e20 + 1 - 1e20
    assert expression.terms[0].factor == 3 * Fraction(0.1)
    assert expression.constant == 1


def test_a_checked_function_cannot_be_changed():
    for owner, name in ((DIAMOND, "values"), (FAN, "vertices"), (SINK.domain, "volume")):
        with pytest.raises(AttributeError):
            setattr(owner, name, 0)
    for array in (DIAMOND.values, FAN.corners, FAN.barycentric, FAN.volumes):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_an_empty_set_says_so():
    assert "empty" in BarrierFunction(SINK, NodalFunction(FAN, -np.ones(9))).claim
    assert "empty" not in BarrierFunction(SINK, DIAMOND).claim


def test_all_that_gives_meaning_is_compared():
    def problem(states=("x", "y"), hint=None, **options):
        a, b = states
        field = Field.from_equations(states, [f"{a} - 4*{a}^3", f"-{b}"], cube(2), **options)
        return Problem("wells", field, hint and np.array(hint))

    claim = BarrierFunction(problem().field, DIAMOND, equilibrium=[0.5, 0])
    assert mismatch(claim, problem()) is None
    assert mismatch(claim, problem(hint=[0.3, 0.2])) is None
    assert "equilibria" in mismatch(claim, problem(hint=[-0.3, 0.2]))
    assert "states" in mismatch(claim, problem(states=("y", "x")))
    assert "time" in mismatch(claim, problem(time="discrete"))


@stored_as("test-notes")
@dataclass(frozen=True)
class Notes:
    flags: np.ndarray
    counts: np.ndarray
    remark: str = "none"


@dataclass(frozen=True, eq=False, repr=False)
class Annotated(BarrierFunction, kind="test-annotated"):
    notes: Notes | None = None


def test_a_registered_dataclass_is_stored(tmp_path):
    notes = Notes(np.array([True, False]), np.array([2**40, -1]))
    replace(Annotated(SINK, DIAMOND), notes=notes).save(tmp_path / "file")
    found = load_certificate(tmp_path / "file").notes
    assert (found.flags.tolist(), found.counts.tolist()) == ([True, False], [2**40, -1])


LOAD_AND_CHECK = """
import sys
import numpy as np
from certificates import load_certificate
from pwageom import Cell

assert all(load_certificate(path).check() for path in sys.argv[1:])
print(*sys.modules)
normals = np.vstack([np.eye(8), -np.eye(8), -np.ones(8)])
assert len(Cell.from_halfspaces(normals, [1] * 16 + [7]).vertices) == 2**8 + 7
print(*sys.modules)
"""


def test_loading_and_checking_import_no_optimiser_reader_or_plot():
    stored = sorted(Path(__file__).with_name("stored").glob("*.cert"))
    command = [sys.executable, "-c", LOAD_AND_CHECK, *stored]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    after_check, after_large_domain = (line.split() for line in output.splitlines())
    barred = ("solvers", "piqp", "highspy", "gurobipy", "scipy.optimize", "matplotlib")
    barred += ("pwageom.files.networks", "pwageom.plotting", "certificates.plots")
    assert "certificates.checker" in after_check
    assert [name for name in after_large_domain if name.startswith(barred)] == []


EVERY_PROOF = re.compile(
    r"(pwageom/(kernels|rigorous|geometry|models(?!/tracing))|certificates/checker/equilibrium)/.*"
    r"|certificates/(extensions|files|functions)/.*"
    r"|(pwageom|pwageom/dynamics|pwageom/files|certificates|certificates/checker)/\w+\.py"
)


@pytest.mark.parametrize(
    ("name", "folders"),
    [
        ("version-1-mesh", {"meshes"}),
        ("version-2-mesh", {"meshes"}),
        ("version-3-loop", {"contraction/release3", "tubes"}),
        ("version-3-target", {"tubes"}),
        ("version-1-polytope", {"polytopes", "polytopes/farkas"}),
        ("version-2-polytope", {"polytopes", "polytopes/branch_and_bound"}),
        ("version-2-mpc", {"polytopes", "polytopes/branch_and_bound"}),
        ("version-2-map", {"polytopes", "polytopes/branch_and_bound", "tubes"}),
    ],
)
def test_a_verdict_calls_only_the_folders_that_the_manual_lists(name, folders):
    stored, root = Path(__file__).parent / "stored" / f"{name}.cert", Path(__file__).parents[2]
    assert load_certificate(stored).check()  # So that imports and compilation are not counted.
    called = set()
    sys.setprofile(lambda frame, *_: called.add(frame.f_code.co_filename))
    try:
        assert load_certificate(stored).check()
    finally:
        sys.setprofile(None)
    ours = [Path(each).relative_to(root) for each in called if Path(each).is_relative_to(root)]
    ours = [path for path in ours if path.parts[0] in ("pwageom", "certificates", "solvers")]
    others = {path.parent.as_posix() for path in ours if not EVERY_PROOF.fullmatch(path.as_posix())}
    assert others == {f"certificates/checker/{folder}" for folder in folders}
