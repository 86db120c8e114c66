"""Bounds on interval matrices, against members that are drawn from them."""

import numpy as np
import pytest
from scipy.linalg import expm

from pwageom.rigorous import Interval, matrices


def stack(seed, size=4, spread=0.05):
    random = np.random.default_rng(seed)
    mid = random.normal(size=(6, size, size)) * 10.0 ** random.integers(-1, 2, (6, 1, 1))
    return Interval(mid, spread * random.random(mid.shape) * np.abs(mid)), random


def member(intervals, random):
    return intervals.mid + random.choice([-1, 1], intervals.shape) * intervals.radius


def holds(intervals, values):
    return ((intervals.lower <= values) & (values <= intervals.upper)).all()


@pytest.mark.parametrize("seed", range(5))
def test_norm_and_growth_bound_every_member(seed):
    intervals, random = stack(seed)
    for _ in range(20):
        drawn = member(intervals, random)
        assert (np.linalg.norm(drawn, 2, axis=(1, 2)) <= matrices.norm(intervals)).all()
        growths = np.linalg.eigvalsh(drawn + drawn.mT)[:, -1] / 2
        assert (growths <= matrices.growth(intervals)).all()


def test_they_are_tight_on_floats():
    mid = stack(0)[0].mid
    exact = np.linalg.norm(mid, 2, axis=(1, 2))
    assert matrices.norm(Interval.of(mid)) == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_the_inverse_holds_that_of_every_member(seed):
    intervals, random = stack(seed, spread=1e-4)
    assert holds(matrices.inverse(intervals), np.linalg.inv(member(intervals, random)))


def test_nothing_is_proved_of_singular_or_missing_numbers():
    singular = Interval(np.eye(2)[None], np.full((1, 2, 2), 0.5))
    assert np.isnan(matrices.inverse(singular).radius).all()
    missing = Interval.of(np.full((1, 2, 2), np.nan))
    assert not matrices.norm(missing) < np.inf
    assert not matrices.growth(missing) < np.inf


@pytest.mark.parametrize("seed", range(5))
def test_the_transition_holds_every_switching_solution(seed):
    slopes, random = stack(seed, size=3)
    start = Interval.of(random.normal(size=(6, 3, 2)))
    end, along = matrices.transition(slopes, start, 0.1)
    state = start.mid
    for share in np.diff(np.sort([0, 1, *random.random(7)])):
        state = expm(0.1 * share * member(slopes, random)) @ state
        assert holds(along, state)
    assert holds(end, state)


def test_a_stiff_transition_is_tight():
    slope = np.array([[[-1.0, 1.0], [0.0, -1e4]]])
    end, _ = matrices.transition(Interval.of(slope), Interval.of(np.eye(2)[None]), 0.1)
    assert holds(end, expm(0.1 * slope))
    assert end.radius.max() < 1e-9
