"""Basins around a core with its own proof, and the small one on which a robust region rests."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from certificates import Basin, CellTree, ContractingCore
from certificates.cores import Core
from pwageom import Cell, NotCertifiedError
from pwageom.arrays import Floats
from pwageom.limits import MAX_HULL_DIMENSION
from solvers.aims.excursions import settled_states
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.loop_cores import own_core
from solvers.policy import hope_in
from solvers.running.budget import Budget
from solvers.running.schedule import Round, Strategy, scheduled
from solvers.tubes.batches import Setting
from solvers.tubes.first_tree import first_tree, within
from solvers.tubes.growth import TubeGrowth
from solvers.tubes.splitting import ErrorSplit

_TUBES_PROMISE = 0.5
"""First tubes mostly add about this share of the core. A better core comes before them."""

_INNER_SIZE = 0.8
"""The corners of an inner polytope reach this share of the way to the core's edge, so that it needs
few tubes. A larger one leaves the barrier function more freedom."""

_INNER_ROOM = 1.3
"""It is also this many times as wide as the motion that varying parameters and signals cause."""

_INNER_ITERATIONS = 4
"""Its tubes get so many iterations. A polytope that needs more mostly reaches out of the basin."""


def tubes_into(setting: Setting, empty: CellTree, best_core: Callable[[], Core]) -> Strategy[Basin]:
    """The strategy that adds cells to the best core."""

    def steps(_: Budget) -> Iterator[Round | Basin]:
        field, required = setting.basin.field, setting.required
        tree = empty if required is None else within(empty, required, field)
        yield from TubeGrowth(setting, best_core(), tree).steps(best_core)

    return Strategy(steps, _TUBES_PROMISE, hope_in(setting.basin))


def following(aim: SimulatedBasin, core: Core) -> SimulatedBasin:
    """The aim for the field that tubes follow into a core."""
    return aim if core.followed_field is aim.field else replace(aim, field=core.followed_field)


def bare_basin(aim: SimulatedBasin, core: Core) -> Basin:
    """The basin with no cells yet."""
    shape = core.shape if isinstance(core, ContractingCore) else None
    return Basin(core, first_tree(following(aim, core), shape))


def basins_around(core: Core, setting: Setting, budget: Budget) -> Iterator[Basin]:
    """A trap or a contracting core, and then with cells. Neither would gain from more time."""
    yield (bare := bare_basin(setting.basin, core))
    setting = setting._replace(basin=following(setting.basin, core))
    yield from scheduled([tubes_into(setting, bare.tree, lambda: core)], budget)


def inner_basin(aim: SimulatedBasin, budget: Budget) -> Basin:
    """A basin that holds a polytope around all the motion that a loop may settle into."""
    core = own_core(Setting(aim, ErrorSplit()), budget)
    aim = replace(aim, equilibrium=None, target=core.claimed_target) if core.claimed_target else aim
    frame, settled = _round_frame(aim, core), settled_states(aim, are_parameters_varying=True)
    if not len(settled):
        raise NotCertifiedError("in simulation, parameters that vary drive all solutions away")
    images = settled @ frame.T
    middle, least = (images.min(axis=0) + images.max(axis=0)) / 2, np.ptp(images, axis=0) / 2
    reach = np.maximum(_INNER_SIZE / np.sqrt(len(frame)), _INNER_ROOM * least)
    inner = _parallelotope(frame, middle, reach).intersection(aim.field.domain)
    setting = Setting(replace(aim, required=inner), ErrorSplit(), inner)
    for basin in basins_around(core, setting, Budget(iterations=_INNER_ITERATIONS)):
        if basin.required:
            return basin
    raise NotCertifiedError(
        "the states between the equilibria could not be proved to converge: narrow the ranges, or "
        "certify a basin instead, with `pwageom basin` or Reach"
    )


def _round_frame(aim: SimulatedBasin, core: Core) -> Floats:
    """Coordinates in which the core is about a unit ball; along the axes if cells have no hull."""
    field = core.followed_field
    if not isinstance(core, ContractingCore):
        assert core.claimed_target is not None
        return np.diag(2 / np.ptp(core.claimed_target.bounds, axis=0))
    if field.dimension + field.parameter_count > MAX_HULL_DIMENSION:
        return np.diag(np.sqrt(np.diag(np.linalg.inv(core.shape))))
    sizes, axes = np.linalg.eigh(core.shape / np.outer(field.extent, field.extent))
    return (axes / np.sqrt(sizes)).T / field.extent


def _parallelotope(frame: Floats, middle: Floats, reach: Floats) -> Cell:
    """The states whose image under a frame is within reach of the middle."""
    if np.array_equal(frame, np.diag(np.diag(frame))):
        return Cell.box((middle - reach) / np.diag(frame), (middle + reach) / np.diag(frame))
    return Cell.from_halfspaces(
        np.vstack([frame, -frame]), np.append(reach - middle, reach + middle)
    )
