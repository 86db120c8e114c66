"""Taylor models against mpmath, and their branch and bound against closed forms."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
from references import CASES, reference

from pwageom import LimitError
from pwageom.kernels.records import LANES
from pwageom.rigorous import Interval
from pwageom.rigorous.functions import CODES, SMOOTH
from pwageom.rigorous.taylor import branch_and_bound
from pwageom.rigorous.taylor.branch_and_bound import System
from pwageom.rigorous.taylor.decision import Boxes, Workspace, decide
from pwageom.rigorous.taylor.monomials import monomials
from pwageom.rigorous.taylor.tape import (
    Recorder,
    constant,
    derivative,
    multiple,
    product,
    relu,
    sign,
    smooth,
)
from pwageom.sharing import working_on

PLACES = np.array([*itertools.product([-1, -0.6, 0.1, 1], repeat=2)])


def model_on(recorder, value, centers, half_widths, side=0):
    tape = recorder.tape([value])
    sides = np.full((LANES, len(tape.kink_symbols)), side, np.int8)
    memory = Workspace.of(tape)
    decide(tape, Boxes(centers, half_widths, sides), np.ones(2), memory, np.zeros(LANES, np.intp))
    return memory.system.models[tape.inequalities[0]]


def uncertainties_that_hold(recorder, value, truth, centers, half_widths):
    """The model's uncertainty on each box, after a check that the truth is within it."""
    model = model_on(recorder, value, centers, half_widths)
    count = recorder.basis.starts[model.extent.degree + 1]
    exponents = recorder.basis.exponents[:count].tolist()
    with mpmath.workdps(40):
        for lane, place in itertools.product(range(LANES), PLACES):
            s, t = map(mpmath.mpf, place)
            x, y = (centers[lane, i] + half_widths[lane, i] * u for i, u in enumerate((s, t)))
            terms = zip(model.terms[:count, lane].tolist(), exponents, strict=True)
            polynomial = mpmath.fsum(term * s**i * t**j for term, (i, j) in terms)
            assert abs(truth(x, y) - polynomial) <= model.uncertainty[lane]
    return model.uncertainty.copy()


def shrinking_boxes(center, largest):
    half_widths = largest * 2.0 ** -np.arange(LANES)[:, None] * [1, 0.5]
    return np.tile(center, (LANES, 1)), half_widths


@pytest.mark.parametrize(("name", "exponent"), CASES)
def test_a_smooth_function_is_held_to_the_fourth_order(name, exponent):
    recorder = Recorder(2, 3)
    x, y = recorder.variables
    argument = recorder.sum([multiple(x), product(x, y)])
    value = recorder.unit(smooth(CODES[name], float(mpmath.mpf(exponent)), argument))
    function = reference(name, exponent)
    boxes = shrinking_boxes([0.45, 0.2], 0.2)
    errors = uncertainties_that_hold(recorder, value, lambda x, y: function(x + x * y), *boxes)
    assert errors[4] < errors[2] / 60 + 1e-9


@pytest.mark.parametrize("name", [name for name, f in SMOOTH.items() if f.domain[0] == -np.inf])
def test_a_smooth_function_is_held_on_wide_boxes(name):
    recorder, random = Recorder(2, 3), np.random.default_rng(1)
    argument = recorder.sum(map(multiple, recorder.variables, [1.0, -0.5]))
    centers, half_widths = random.uniform(-4, 4, (LANES, 2)), random.uniform(0, 3, (LANES, 2))
    if SMOOTH[name].poles:
        centers, half_widths = centers / 40 + [0.8, 0], half_widths / 12
    value, function = recorder.unit(smooth(CODES[name], 0.0, argument)), reference(name, "0")
    uncertainties_that_hold(recorder, value, lambda x, y: function(x - y / 2), centers, half_widths)


def test_a_root_is_held_up_to_the_end_of_its_domain():
    recorder = Recorder(2, 3)
    value = recorder.unit(smooth(CODES["sqrt"], 0.0, recorder.variables[0]))
    half_widths = shrinking_boxes([0, 0], 1.0)[1]
    errors = uncertainties_that_hold(
        recorder, value, lambda x, y: mpmath.sqrt(x), half_widths, half_widths
    )
    assert errors[-1] < 0.01


@pytest.mark.parametrize("monomial", [0, 1, 4, 7])
def test_the_derivatives_of_a_polynomial_are_held(monomial):
    recorder, random = Recorder(2, 6), np.random.default_rng(monomial)
    exponents = recorder.basis.exponents.tolist()
    coefficients = random.normal(size=len(exponents))
    value = recorder.sum([derivative(recorder.polynomial(Interval.of(coefficients)), monomial)])
    a, b = exponents[monomial]

    def truth(x, y):
        return mpmath.fsum(
            c * mpmath.binomial(i, a) * mpmath.binomial(j, b) * x ** (i - a) * y ** (j - b)
            for c, (i, j) in zip(coefficients.tolist(), exponents, strict=True)
            if i >= a and j >= b
        )

    errors = uncertainties_that_hold(recorder, value, truth, *shrinking_boxes([0.7, -1.2], 1.0))
    assert errors[8] < 1e-6


def test_kinks_and_jumps_in_products_are_held():
    recorder, random = Recorder(2, 3), np.random.default_rng(2)
    x, y = recorder.variables
    ramp = recorder.unit(relu(recorder.sum([multiple(x), product(y, y), constant(-0.5)])))
    both = recorder.unit(product(ramp, recorder.sum([multiple(ramp), sign(y)])))
    value = recorder.sum([product(both, both), multiple(ramp, 3.0)])

    def truth(x, y):
        ramp = max(x + y * y - 0.5, 0)
        return (ramp * (ramp + mpmath.sign(y))) ** 2 + 3 * ramp

    boxes = random.uniform(-1, 1, (LANES, 2)), random.uniform(0, 1, (LANES, 2)) ** 3
    uncertainties_that_hold(recorder, value, truth, *boxes)


def test_an_error_cancels_with_its_term_and_a_side_of_a_kink_has_none():
    recorder, boxes = Recorder(2, 3), shrinking_boxes([0.0, 0.0], 1.0)
    ramp = recorder.unit(relu(recorder.variables[0]))
    nothing = recorder.sum([multiple(recorder.sum([multiple(ramp, 2.0)])), multiple(ramp, -2.0)])
    assert model_on(recorder, ramp, *boxes).uncertainty[0] == pytest.approx(0.25)
    assert model_on(recorder, nothing, *boxes).uncertainty[0] < 1e-9
    on = model_on(recorder, ramp, *boxes, side=1)
    assert (on.terms[1, 0], on.uncertainty[0]) == (1, pytest.approx(0, abs=1e-9))


def system_above(coefficients, size, degree, level):
    """p(z) >= level on the unit box."""
    recorder = Recorder(size, degree)
    padded = np.pad(coefficients, (0, len(recorder.basis.degrees) - len(coefficients)))
    value = recorder.sum(
        [derivative(recorder.polynomial(Interval.of(padded)), 0), constant(-level)]
    )
    sides = [
        recorder.sum([multiple(z, sign), constant(1.0)])
        for z in recorder.variables
        for sign in (1.0, -1.0)
    ]
    return System.on(
        recorder.tape([value, *sides]), Interval(np.zeros((1, size)), np.ones((1, size)))
    )


@pytest.mark.parametrize(("size", "degree"), [(1, 1), (1, 7), (2, 2), (2, 5), (3, 3), (3, 4)])
@pytest.mark.parametrize("seed", range(3))
def test_the_highest_value_on_a_grid_is_found_and_little_more_is_ruled_out(size, degree, seed):
    exponents = monomials(size, degree).exponents
    coefficients = np.random.default_rng(seed).normal(size=len(exponents))
    grid = np.array([*itertools.product(np.linspace(-1, 1, 25 if size > 2 else 161), repeat=size)])
    highest = ((grid[:, None] ** exponents).prod(axis=2) @ coefficients).max()
    assert system_above(coefficients, size, degree, highest - 1e-9).suspect(1e6) is not None
    assert system_above(coefficients, size, degree, highest + 0.05).suspect(1e6) is None


def ridge_above(level):
    """2 |z|^2 - |z|^4 >= level. The left side is 1 all over the unit sphere, and less elsewhere."""
    basis = monomials(4, 4)
    squares = (basis.exponents % 2 == 0).all(axis=1)
    weights = np.where(basis.degrees == 2, 2, np.where(basis.exponents.max(axis=1) == 4, -1, -2))
    return system_above(1.0 * squares * weights * (basis.degrees > 0), 4, 4, level)


def test_a_sample_estimates_the_count_of_boxes_and_a_long_proof_is_refused():
    system = ridge_above(1.02)
    whole, sampled = (
        sum(d.stands_for for d in system.sample(system.roots, k)) for k in (10**6, 200)
    )
    assert whole > 3000
    assert sampled == pytest.approx(whole, rel=0.4)
    with pytest.raises(LimitError, match="boxes"):
        system.suspect(whole / 10)


@pytest.fixture
def small_pieces(monkeypatch):
    """Limits under which a short proof has many pieces, and most hand boxes back."""
    limits = {"_FRONTIER": 40, "_BATCH_WORK": 500, "_PIECE_WORK": 2e3, "_PIECE_OVERRUN": 1}
    for name, limit in {**limits, "_FIRST_WAVE": 3}.items():
        monkeypatch.setattr(branch_and_bound, name, limit)


@pytest.mark.parametrize("has_workers", [False, True])
def test_pieces_decide_every_box_of_the_proof_once(small_pieces, monkeypatch, has_workers):
    system, decided = ridge_above(1.1), []
    whole = [depth.boxes for depth in system.sample(system.roots, 10**6)]
    usual = System.branched
    monkeypatch.setattr(System, "sample", lambda *_: [])
    monkeypatch.setattr(
        System, "branched", lambda *given: decided.append(given[1]) or usual(*given)
    )
    with ThreadPoolExecutor(3) as workers, working_on(workers if has_workers else None):
        assert system.suspect(1e6) is None

    def in_order(parts):
        return sorted(row for each in parts for row in np.hstack([*each]).tolist())

    assert in_order(decided) == in_order(whole)
    assert len(decided) > 200


def test_a_solution_in_a_piece_is_found_and_is_the_same_on_any_workers(small_pieces, monkeypatch):
    monkeypatch.setattr(System, "sample", lambda *_: [])
    system = ridge_above(1 - 1e-6)
    point = system.suspect(1e6)
    assert np.linalg.norm(point) == pytest.approx(1, abs=1e-3)
    with ThreadPoolExecutor(3) as workers, working_on(workers):
        assert (system.suspect(1e6) == point).all()


def test_a_substitution_and_the_derivatives_agree_with_the_values():
    basis, random = monomials(3, 5), np.random.default_rng(0)
    coefficients, matrix = random.normal(size=len(basis.degrees)), random.normal(size=(3, 3))
    points = random.normal(size=(9, 3))

    def direct(z):
        return (z[:, None] ** basis.exponents).prod(axis=2) @ coefficients

    turned = basis.substituted(coefficients, matrix)
    assert basis.evaluated(turned, points) == pytest.approx(direct(points @ matrix.T))
    slope = direct(points + np.array([0, 1e-20j, 0])).imag * 1e20
    assert basis.evaluated(basis.derivatives(coefficients)[1], points) == pytest.approx(slope)
