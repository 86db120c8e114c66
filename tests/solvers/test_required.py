"""Whether every state of a required set converges."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from systems import cube, equations, trajectories

from certificates import load_certificate, mismatch
from certificates.functions.cell_tree import UNCLAIMED
from pwageom import Cell, Field, InputError, LimitError, Problem
from solvers import IISE, SEROAISE, EllipsoidGrowth, Reach
from solvers.cli import main

CYCLE = equations("-y", "x + (x^2 - 1)*y", half=3.0)
ROUND = Reach(SEROAISE(IISE(growth=EllipsoidGrowth())))
SLANTED = Cell.from_vertices([[-1.9, -0.8], [-0.6, 1.0], [1.9, 0.8], [0.6, -1.0]])


def decide(field, required, iterations=6, method=ROUND, **options):
    return method.decide(field, required, time_limit=None, iterations=iterations, **options)


@pytest.fixture(scope="module")
def proved():
    return decide(CYCLE, SLANTED, 3)


def test_a_polytope_that_reaches_past_the_core_is_proved(proved):
    assert proved.answer == "proved"
    assert proved.basin.check()
    assert "required polytope" in proved.basin.claim
    assert not proved.basin.core.contains(SLANTED.vertices).all()
    assert proved.left_share == 0
    assert np.abs(trajectories(CYCLE, SLANTED.vertices, 40, 0.02)[-1]).max() < 1e-3


def test_the_claim_is_stored_and_outlasts_further_growth(proved, tmp_path):
    proved.basin.save(tmp_path / "proved")
    stored = load_certificate(tmp_path / "proved")
    assert np.array_equal(stored.required.constraints, SLANTED.constraints)
    grown = ROUND.run(CYCLE, start=stored, time_limit=None, iterations=1)
    assert grown.volume > stored.volume
    assert grown.required is not None
    assert grown.check()


def test_a_larger_set_cannot_be_claimed(proved):
    larger = Cell.from_vertices(1.001 * SLANTED.vertices)
    far_away = Cell.box([50, 50], [51, 51])
    for forged in (larger, far_away, cube(2, 3.0)):
        assert replace(proved.basin, required=forged).check().condition == "coverage"
    assert proved.basin.covers(Cell.from_vertices(0.999 * SLANTED.vertices))


def test_no_cell_outside_the_core_can_be_missing(proved):
    basin, tree = proved.basin, proved.basin.tree
    last = tree.claimed[tree.ranks[tree.claimed] == tree.ranks[tree.claimed].max()]
    for leaf in last[tree.counts[last] > 0]:
        ranks = np.where(np.arange(len(tree.ranks)) == leaf, UNCLAIMED, tree.ranks)
        assert replace(basin, tree=replace(tree, ranks=ranks)).check().condition == "coverage"


def test_a_gap_is_not_covered(proved):
    tree = proved.basin.tree
    cuts = np.array(tree.cuts)
    cuts[2 * len(SLANTED.constraints) - 1, -1] += 1e-6
    assert not replace(proved.basin, tree=replace(tree, cuts=cuts)).covers(SLANTED)


def test_a_certificate_is_about_a_problem_only_if_it_holds_the_required_set(proved):
    def asking(required):
        return Problem("", CYCLE, required=required)

    assert mismatch(proved.basin, asking(SLANTED)) is None
    assert mismatch(proved.basin.core, asking(cube(2, 0.3))) is None
    assert "required set" in mismatch(proved.basin.core, asking(SLANTED))


def test_an_open_question_says_what_is_left_and_can_be_resumed():
    near_the_cycle = cube(2, 1.08)
    first = decide(CYCLE, near_the_cycle, 1, start=ROUND.run(CYCLE, iterations=1).core)
    if not first:
        assert first.answer == "undecided"
        assert not first.basin.contains(first.left).any()
    assert decide(CYCLE, near_the_cycle, start=first.basin).answer == "proved"


@pytest.mark.parametrize(
    ("field", "half", "unsafe", "reason"),
    [
        (CYCLE, 1.15, [], "leaves the domain"),
        (CYCLE, 0.9, [Cell.box([1.0, -0.5], [1.5, 0.5])], "enters unsafe[0]"),
        (equations("-x*(x - 1)*(x - 2)", "-y", half=3.0), 1.2, [], "comes to rest at [2"),
        (
            equations(
                "y - x*(x^2 + y^2 - 1)*(x^2 + y^2 - 4)",
                "-x - y*(x^2 + y^2 - 1)*(x^2 + y^2 - 4)",
                half=3.0,
            ),
            0.8,
            [],
            "comes no nearer",
        ),
    ],
)
def test_a_counterexample_is_in_the_set_and_follows_the_field(field, half, unsafe, reason):
    decision = decide(field, cube(2, half), method=ROUND.avoiding(unsafe))
    failure = decision.counterexample
    assert decision.answer == "fails"
    assert reason in failure.reason
    assert np.abs(failure.state).max() <= half
    times = failure.times[:-1]
    true = solve_ivp(
        lambda _, x: field(x), times[[0, -1]], failure.state, t_eval=times, rtol=1e-10, atol=1e-12
    )
    assert np.abs(true.y.T - failure.path[:-1]).max() < 1e-2


def test_a_thin_part_that_fails_is_found_by_the_cells():
    needle = Cell.box([0.5, 0.5], [0.501, 0.501])
    field = equations("-x", "-y", half=2.0)
    assert decide(field, cube(2, 0.6), 12, ROUND.avoiding([needle])).answer == "fails"


def test_the_volume_of_a_small_set_in_a_large_domain():
    names = [f"x{k}" for k in range(6)]
    field = Field.from_equations(names, [f"-{x} + {x}^3" for x in names], cube(6, 20.0))
    required = cube(6, 0.8)
    basin = decide(field, required).basin
    points = np.random.default_rng(0).uniform(-0.8, 0.8, (20_000, 6))
    added = required.volume * np.mean(~basin.core.contains(points))
    assert basin.required is required
    assert basin.volume - basin.core.volume == pytest.approx(added, rel=0.05)
    assert basin.volume_error < 0.01 * basin.volume


def test_twelve_states():
    names = [f"x{k}" for k in range(12)]
    texts = [f"-{x} + 0.3*sin({y})" for x, y in zip(names, np.roll(names, 1), strict=True)]
    field = Field.from_equations(names, texts, cube(12))
    decision = decide(field, cube(12, 0.8), 1)
    assert decision.answer == "proved"
    assert not decision.basin.core.contains(np.full(12, 0.8))
    assert decision.basin.check()
    assert not decision.basin.covers(cube(12, 0.81))


def test_sets_that_cannot_be_asked_about_are_refused():
    with pytest.raises(InputError, match="must lie in the domain"):
        decide(CYCLE, cube(2, 3.5))
    with pytest.raises(InputError, match="has 3 states"):
        decide(CYCLE, cube(3))
    with pytest.raises(InputError, match="must be a Cell"):
        decide(CYCLE, [[-1, -1], [1, 1]])
    names = [f"x{k}" for k in range(9)]
    field = Field.from_equations(names, [f"-{x}" for x in names], cube(9))
    with pytest.raises(LimitError, match="must be a box"):
        decide(field, Cell.from_vertices(0.5 * np.eye(10, 9)))


def test_only_a_proved_set_has_status_zero(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    dynamics = {"type": "equations", "states": ["x", "y"], "derivatives": ["-y", "x + (x^2 - 1)*y"]}
    problem = {"domain": {"lower": [-3, -3], "upper": [3, 3]}, "dynamics": dynamics}
    for name, half in (("small", 0.9), ("large", 1.15)):
        required = {"lower": [-half] * 2, "upper": [half] * 2}
        (tmp_path / f"{name}.json").write_text(json.dumps({**problem, "required": required}))

    def ask(*flags):
        status = main(["basin", "small.json", "--iterations", "2", "--json", *flags])
        return status, json.loads(capsys.readouterr().out)

    status, answer = ask("--out", "small.cert")
    assert (status, answer["required"], answer["status"]) == (0, "proved", "certified")
    status, answer = ask("--require=-1.15:1.15,-1.15:1.15", "--plot", "path.png")
    assert (status, answer["required"]) == (1, "fails")
    assert np.abs(answer["counterexample"]).max() == 1.15
    assert (tmp_path / "path.png").stat().st_size > 0
    assert main(["check", "small.cert", "--against", "small.json"]) == 0
    assert main(["check", "small.cert", "--against", "large.json"]) == 1
    assert main(["basin", "small.json", "--require=1:0,0:1"]) == 2
    assert "--require" in capsys.readouterr().err


def test_a_set_on_the_boundary_is_undecided_with_the_reason(tmp_path, capsys):
    dynamics = {"type": "equations", "states": ["x", "y"], "derivatives": ["-x", "-y"]}
    box = {"lower": [-1, -1], "upper": [1, 1]}
    (tmp_path / "p.json").write_text(
        json.dumps({"domain": box, "dynamics": dynamics, "required": box})
    )
    assert main(["basin", str(tmp_path / "p.json"), "--iterations", "1"]) == 1
    said = capsys.readouterr().out
    assert "undecided" in said
    assert "widen the domain" in said
