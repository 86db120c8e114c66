"""The state of a search on a mesh."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from certificates import Certificate, CertifiedSet, EllipsoidGauge, Gauge
from certificates.checker.equilibrium import ProvedEquilibrium, prove_equilibrium
from certificates.checker.meshes import (
    ExactMesh,
    Flow,
    Motions,
    has_jumps,
    mode_circuit,
    modes_at,
    violations,
)
from certificates.verdict import Unproved
from pwageom import Field, NodalFunction, NotCertifiedError, Refinement, Triangulation
from pwageom.arrays import Floats, Indices, Mask, homogeneous
from pwageom.rigorous import Interval
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.meshes.meshing import Splits, vertices_of

_REACH = 25
"""A set aims for this many rings of simplices. Work on a long band beyond them would be wasted."""

_BINDING = 1e-2
"""A dual below this share of the largest says little about where to refine."""


class MeshFlow(Flow):
    """The flow on a mesh, whatever function lives on it. Each part is worked out once, on demand.

    Attributes
    ----------
    splits
        The refinements that led here from the mesh on which the search began.
    """

    def __init__(
        self, basin: SimulatedBasin, mesh: Triangulation, equilibrium: ProvedEquilibrium | None
    ) -> None:
        super().__init__(ExactMesh(basin.field, mesh, equilibrium))
        self.basin = basin
        self.splits: Splits = ()
        self._labels = np.zeros(0, dtype=bool)
        self._labelled: NodalFunction | None = None
        self._bounded = np.zeros(len(mesh), dtype=bool)
        self._velocity = np.zeros((2, *mesh.corners.shape))

    def own(self, cells: Indices) -> Motions:
        fresh = cells[~self._bounded[cells]]
        if len(fresh):
            found = super().own(fresh).velocity
            self._velocity[:, fresh], self._bounded[fresh] = (found.mid, found.radius), True
        velocity = Interval(*self._velocity[:, cells])
        return Motions(cells, np.ones(velocity.shape[:2], dtype=bool), velocity)

    def labels(self, proved: CertifiedSet | None) -> Mask:
        """Which vertices are in the simulated basin."""
        mesh, known = self.exact.mesh, len(self._labels)
        if known < len(mesh.vertices):
            coarse = self._labelled
            likely = None if coarse is None else lambda points: coarse(points) > 0.999
            new_labels = self.basin.contains(mesh.vertices[known:], proved, likely)
            self._labels = np.append(self._labels, new_labels)
            self._labelled = NodalFunction(mesh, self._labels)
        return self._labels & ~self._beside_separatrix

    @cached_property
    def _beside_separatrix(self) -> Mask:
        """The corners nearest to a separatrix, of simplices that seem to be wholly in the basin."""
        mesh, points = self.exact.mesh, self.basin.separatrices
        beside = np.zeros(len(mesh.vertices), dtype=bool)
        if len(points):
            cells = mesh.locate(points)
            hidden = (cells >= 0) & self._labels[mesh.simplices[cells]].all(axis=1)
            cells, points = cells[hidden], homogeneous(points[hidden])
            nearest = np.einsum("pkn,pn->pk", mesh.barycentric[cells], points).argmax(axis=1)
            beside[mesh.simplices[cells, nearest]] = True
            beside[mesh.simplices[self.exact.at_equilibrium]] = False
        return beside

    def refined(self, refinement: Refinement) -> "MeshFlow":
        """The flow on a finer mesh. It keeps the labels and the bounds that still hold."""
        finer = MeshFlow(self.basin, refinement.mesh, self.exact.equilibrium)
        parents = refinement.parents
        finer._labels, finer._labelled = self._labels, self._labelled
        finer.splits = (*self.splits, (refinement.edges, refinement.fractions))
        finer._velocity = self._velocity[:, parents]
        finer._bounded = (self._bounded & (np.bincount(parents) == 1))[parents]
        return finer


@dataclass(frozen=True, eq=False)
class Candidate:
    """A guess at a certificate, with what its linear program learnt. It is not yet checked.

    Attributes
    ----------
    certificate
        The guess. A `CertificateSolver` replaces the values of its function.
    duals
        For each simplex, how much the objective would gain if its rows gave way.
    slack
        For each simplex, by how much its rows were missed.
    proved
        In a search for an invariant set: the checked set so far, which the next must contain.
    trail
        The number of simplices and the volume of each set that has been proved.
    seconds
        How long the last round took; None before the first.
    given_up
        Vertices of the basin that the set is not to aim for, on this mesh only.
    """

    certificate: Certificate
    flow: MeshFlow
    duals: Floats
    slack: Floats
    proved: CertifiedSet | None = None
    trail: tuple[tuple[int, float], ...] = ()
    seconds: float | None = None
    given_up: Mask | None = None

    @classmethod
    def of(cls, certificate: Certificate, basin: SimulatedBasin) -> "Candidate":
        """The start of a search, from a certificate whose function is on a mesh."""
        assert isinstance(certificate.function, NodalFunction)
        mesh, equilibrium = certificate.function.mesh, certificate.equilibrium
        try:
            field = certificate.field
            proved = None if equilibrium is None else prove_equilibrium(field, equilibrium)
        except Unproved as failure:
            raise NotCertifiedError(
                f"the equilibrium at {failure.verdict.witness} could not be proved to exist: it "
                "may be degenerate, or lie on a kink at a point that no fraction gives"
            ) from None
        try:
            flow = MeshFlow(basin, mesh, proved)
            _ = flow.exits  # They are the first thing that a bad mesh or model fails at.
        except Unproved as failure:
            raise NotCertifiedError(f"no proof on a mesh is possible: {failure}") from None
        return cls(certificate, flow, *np.zeros((2, len(mesh))))

    @property
    def field(self) -> Field:
        """The field."""
        return self.certificate.field

    @property
    def function(self) -> NodalFunction:
        """The function that is searched for."""
        assert isinstance(self.certificate.function, NodalFunction)
        return self.certificate.function

    @property
    def mesh(self) -> Triangulation:
        """The mesh of the whole domain."""
        return self.function.mesh

    # The names in release 1.0.
    survey = property(lambda self: self.flow)
    held = property(lambda self: self.proved)
    held_level = property(lambda self: self.proved_level)

    @cached_property
    def velocities(self) -> Floats:
        """The field at each simplex's corners (m, n + 1, n), in domain widths per time."""
        model, mesh = self.field.ideal_model, self.mesh
        if not has_jumps(model):
            return model(mesh.vertices)[mesh.simplices] / self.field.extent
        numbers, velocities = modes_at(model, mesh.centroids), np.empty(mesh.corners.shape)
        for mode in np.unique(numbers).tolist():
            corners = mesh.corners[numbers == mode]
            found = mode_circuit(model, mode)(corners.reshape(-1, mesh.dimension))
            velocities[numbers == mode] = found.reshape(corners.shape)
        return velocities / self.field.extent

    @cached_property
    def promising(self) -> Mask:
        """Which vertices are in the simulated basin, and near enough to the set to join it next."""
        labels, mesh = self.flow.labels(self.proved), self.mesh
        if self.given_up is not None:
            labels = labels & ~self.given_up
        if self.proved is None:
            return labels
        near = self.function.values > 0
        near[mesh.simplices[self.proved_level >= 0]] = True
        for _ in range(_REACH):
            wider = near | (labels & vertices_of(mesh, near[mesh.simplices].max(axis=1)))
            if (wider == near).all():
                break
            near = wider
        return labels & near

    @cached_property
    def proved_level(self) -> Floats:
        """Corner values (m, n + 1) whose interpolation is >= 0 on the proved set."""
        if self.proved is None:
            return -np.ones(self.mesh.simplices.shape)
        function = self.proved.function
        if isinstance(function, NodalFunction):
            return function.corner_values
        if not isinstance(function, Gauge | EllipsoidGauge):
            return np.nan_to_num(function(self.mesh.corners), nan=-1.0)
        facets = function.gradient(self.mesh.centroids)
        return 1 + np.einsum("mkn,mn->mk", self.mesh.corners - function.center, facets)

    @cached_property
    def missed(self) -> Floats:
        """About how much of each simplex is in the simulated basin, yet has a negative function."""
        if not isinstance(self.certificate, CertifiedSet):
            return np.zeros(len(self.mesh))
        lost = self.promising & (self.function.values <= 0)
        return self.mesh.volumes * lost[self.mesh.simplices].mean(axis=1)

    @cached_property
    def failing(self) -> Mask:
        """The simplices on which a condition is not proved."""
        failing = np.zeros(len(self.mesh), dtype=bool)
        with np.errstate(all="ignore"):
            for condition in self.certificate.all_conditions():
                failing[violations(self.flow, condition)[0]] = True
        return failing

    @cached_property
    def relevant(self) -> Mask:
        """The simplices that meet the region of a condition."""
        relevant = np.zeros(len(self.mesh), dtype=bool)
        for condition in self.certificate.all_conditions():
            for part in condition.region.parts(self.field.domain):
                relevant[self.flow.cover(part).motions.cells] = True
        return relevant

    @property
    def binding(self) -> Mask:
        """The simplices whose rows held the last program back."""
        return self.duals > _BINDING * self.duals.max()

    @cached_property
    def offsets(self) -> Floats:
        """Each corner (m, n + 1, n) in the basin's frame, from the equilibrium if there is one."""
        center = self.certificate.equilibrium
        center = self.field.domain.centroid if center is None else center
        return ((self.mesh.vertices - center) @ self.flow.basin.frame)[self.mesh.simplices]

    def solved(self, values: Floats, duals: Floats, slack: Floats) -> "Candidate":
        """The candidate with these values at the vertices."""
        certificate = replace(self.certificate, function=NodalFunction(self.mesh, values))
        return replace(self, certificate=certificate, duals=duals, slack=slack)

    def refined(self, refinement: Refinement) -> "Candidate":
        """The same state on a finer mesh."""
        certificate, flow = self.certificate.refined(refinement), self.flow.refined(refinement)
        proved = self.proved and self.proved.refined(refinement)
        parents = refinement.parents
        duals = self.duals[parents] / np.bincount(parents)[parents]
        slack = self.slack[parents]
        return Candidate(certificate, flow, duals, slack, proved, self.trail, self.seconds)
