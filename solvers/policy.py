"""The default choice between the ways to grow a set."""

from collections.abc import Iterator
from dataclasses import dataclass

from certificates import BarrierFunction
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

_SHARE_SAMPLES = 2000


@dataclass(frozen=True)
class DefaultGrowth(Growth):
    """Polytopes first, and then a mesh where that can gain."""

    polytopes: PullBack | None
    mesh: MeshGrowth

    def grow(
        self, target: Target, proved: BarrierFunction | None, budget: Budget
    ) -> Iterator[BarrierFunction]:
        """The sets of both strategies in turn."""
        for polytope in self._polytopes(target, proved, budget):
            yield (proved := polytope)
        if mesh_may_gain(target, proved):
            yield from self.mesh.grow(target, proved, budget)

    def _polytopes(
        self, target: Target, proved: BarrierFunction | None, budget: Budget
    ) -> Iterator[BarrierFunction]:
        states = target.field.dimension
        if self.polytopes is None:
            return iter(())
        if states < _CONTESTED_STATES:
            return self.polytopes.seed(target, budget) if proved is None else iter(())
        share = 0.5 if states == _CONTESTED_STATES else 1.0
        return self.polytopes.grow(target, proved, budget.part(share))


def mesh_may_gain(target: Target, proved: BarrierFunction | None) -> bool:
    """Whether a mesh is likely to enlarge what is proved."""
    states = target.field.dimension
    if proved is None:
        return states <= _MOST_MESH_STATES
    if states < _CONTESTED_STATES or is_on_mesh(proved):
        return True
    return states == _CONTESTED_STATES and (
        proved.volume < _GOOD_SHARE * target.basin.volume(proved, _SHARE_SAMPLES)
    )
