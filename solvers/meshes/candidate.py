"""The state of a search on a mesh."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from certificates import Certificate, CertifiedSet, Gauge
from certificates.bounds import (
    ExactMesh,
    Flow,
    Motions,
    RestPoint,
    own_motions,
    rest_point,
    violations,
)
from certificates.verdict import Unproved
from pwageom import Field, NodalFunction, NotCertifiedError, Refinement, Triangulation
from pwageom.arrays import Floats, Indices, Mask
from pwageom.dynamics.pieces import Pieces
from pwageom.rigorous.interval import Interval
from solvers.simulated_basin import SimulatedBasin


class Survey(Flow):
    """What is known of a mesh whatever function lives on it. It is worked out once, on demand."""

    def __init__(self, basin: SimulatedBasin, mesh: Triangulation, rest: RestPoint | None) -> None:
        super().__init__(ExactMesh(basin.field, mesh, rest))
        self.basin = basin
        self._labels = np.zeros(0, dtype=bool)
        self._labelled: NodalFunction | None = None
        self._bounded = np.zeros(len(mesh), dtype=bool)
        self._velocity = np.zeros((2, *mesh.corners.shape))

    def motions(self, cells: Mask) -> Motions:
        """Every motion on the marked simplices, their faces included."""
        if isinstance(self.exact.field.model, Pieces):
            return super().motions(cells)
        if len(fresh := np.flatnonzero(cells & ~self._bounded)):
            found = own_motions(self.exact, fresh).velocity
            self._velocity[:, fresh], self._bounded[fresh] = (found.mid, found.radius), True
        velocity = Interval(*self._velocity[:, cells])
        return Motions(np.flatnonzero(cells), np.ones(velocity.shape[:2], dtype=bool), velocity)

    def labels(self, held: CertifiedSet | None) -> Mask:
        """Which vertices are in the simulated basin."""
        mesh, known = self.exact.mesh, len(self._labels)
        if known < len(mesh.vertices):
            coarse = self._labelled
            likely = None if coarse is None else lambda points: coarse(points) > 0.999
            self._labels = np.append(
                self._labels, self.basin.contains(mesh.vertices[known:], held, likely)
            )
            self._labelled = NodalFunction(mesh, self._labels)
        return self._labels

    def refined(self, refinement: Refinement) -> "Survey":
        """The survey of a finer mesh, which keeps what still holds."""
        finer, parents = Survey(self.basin, refinement.mesh, self.exact.rest), refinement.parents
        finer._labels, finer._labelled = self._labels, self._labelled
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
    held
        In a search for an invariant set: the checked set so far, which the next must contain.
    trail
        The number of simplices and the volume of each set that has been held.
    seconds
        How long the last round took; None before the first.
    """

    certificate: Certificate
    survey: Survey
    duals: Floats
    slack: Floats
    held: CertifiedSet | None = None
    trail: tuple[tuple[int, float], ...] = ()
    seconds: float | None = None

    @classmethod
    def of(cls, certificate: Certificate, basin: SimulatedBasin) -> "Candidate":
        """The start of a search, from a certificate whose function is on a mesh."""
        assert isinstance(certificate.function, NodalFunction)
        mesh, equilibrium = certificate.function.mesh, certificate.equilibrium
        try:
            rest = None if equilibrium is None else rest_point(certificate.field, equilibrium)
        except Unproved as failure:
            raise NotCertifiedError(
                f"the equilibrium at {failure.verdict.witness} could not be proved to exist: it "
                "may be degenerate, or lie on a kink at a point that no fraction gives"
            ) from None
        return cls(certificate, Survey(basin, mesh, rest), *np.zeros((2, len(mesh))))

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

    @cached_property
    def velocities(self) -> Floats:
        """The field at each simplex's corners (m, n + 1, n), in domain widths per time."""
        model, mesh = self.field.model, self.mesh
        if isinstance(model, Pieces):
            maps = model.maps[model.owners(mesh.centroids)].transpose(0, 2, 1)
            return (mesh.corners @ maps[:, :-1] + maps[:, -1:]) / self.field.extent
        return model(mesh.vertices)[mesh.simplices] / self.field.extent

    @property
    def promising(self) -> Mask:
        """Which vertices are in the simulated basin."""
        return self.survey.labels(self.held)

    @cached_property
    def held_level(self) -> Floats:
        """Corner values (m, n + 1) whose interpolation is >= 0 on the held set."""
        if self.held is None:
            return -np.ones(self.mesh.simplices.shape)
        function = self.held.function
        if isinstance(function, NodalFunction):
            return function.corner_values
        assert isinstance(function, Gauge)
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
            for condition in self.certificate.conditions():
                for cells, _ in violations(self.survey, condition):
                    failing[cells] = True
        return failing

    def solved(self, values: Floats, duals: Floats, slack: Floats) -> "Candidate":
        """The candidate with these values at the vertices."""
        certificate = replace(self.certificate, function=NodalFunction(self.mesh, values))
        return replace(self, certificate=certificate, duals=duals, slack=slack)

    def refined(self, refinement: Refinement) -> "Candidate":
        """The same state on a finer mesh."""
        certificate, survey = self.certificate.refined(refinement), self.survey.refined(refinement)
        held = self.held and self.held.refined(refinement)
        return self.moved(certificate, held, survey, refinement.parents)

    def moved(
        self, certificate: Certificate, held: CertifiedSet | None, survey: Survey, parents: Indices
    ) -> "Candidate":
        """This state with its parts replaced by those on a mesh whose simplices have `parents`."""
        duals = self.duals[parents] / np.bincount(parents)[parents]
        slack = self.slack[parents]
        return Candidate(certificate, survey, duals, slack, held, self.trail, self.seconds)
