"""The default choice between the ways to grow a set."""

from collections.abc import Iterator
from dataclasses import dataclass

from certificates import BarrierFunction
from pwageom import InputError
from solvers.budget import Budget
from solvers.growth import Growth, Target
from solvers.meshes.growth import MeshGrowth, is_on_mesh
from solvers.polytopes.pullback import PullBack

_CONTESTED_STATES = 3
"""With fewer states a mesh does better than a polytope, and with more it does worse."""

_MOST_MESH_STATES = 4
"""With more, even a first mesh is too large to be worth trying."""

_GOOD_SHARE = 0.8
"""A mesh of three states seldom improves on a polytope that holds this much of the basin."""

_POLYTOPES_SHARE = 0.4
"""With three states, polytopes have this share of the time before a mesh is considered."""

_SHARE_SAMPLES = 2000


@dataclass(frozen=True)
class DefaultGrowth(Growth):
    """Polytopes first, then a mesh where that can gain, and polytopes again if budget is left."""

    polytopes: PullBack | None
    mesh: MeshGrowth

    def grow(
        self, target: Target, proved: BarrierFunction | None, budget: Budget
    ) -> Iterator[BarrierFunction]:
        """The sets of both strategies in turn."""
        if self.polytopes is None and target.field.time.is_discrete:
            raise InputError(
                "a mesh, and so the paper's method, takes only flows: its conditions are on dh/dt. "
                "The default method takes maps"
            )
        if self.polytopes is not None:
            for polytope in _first_polytopes(self.polytopes, target, proved, budget):
                yield (proved := polytope)
        if self.polytopes is None or mesh_may_gain(target, proved):
            for barrier in self.mesh.grow(target, proved, budget):
                yield (proved := barrier)
        if self.polytopes is not None and _shares_with_mesh(target):
            yield from self.polytopes.grow(target, proved, budget)


def _first_polytopes(
    polytopes: PullBack, target: Target, proved: BarrierFunction | None, budget: Budget
) -> Iterator[BarrierFunction]:
    if not _shares_with_mesh(target):
        return polytopes.grow(target, proved, budget)
    if target.field.dimension == _CONTESTED_STATES:
        return polytopes.grow(target, proved, budget.part(_POLYTOPES_SHARE, of_iterations=1.0))
    return polytopes.seed(target, budget) if proved is None else iter(())


def _shares_with_mesh(target: Target) -> bool:
    return target.field.dimension <= _CONTESTED_STATES and not target.field.time.is_discrete


def mesh_may_gain(target: Target, proved: BarrierFunction | None) -> bool:
    """Whether a mesh is likely to enlarge what is proved."""
    states = target.field.dimension
    if target.field.time.is_discrete:
        return False
    if proved is None:
        return states <= _MOST_MESH_STATES
    if states < _CONTESTED_STATES or is_on_mesh(proved):
        return True
    return states == _CONTESTED_STATES and (
        proved.volume < _GOOD_SHARE * target.basin.volume(proved, _SHARE_SAMPLES)
    )
