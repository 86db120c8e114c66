"""The search for equilibria, in floats: zeros of a flow, and fixed points of a map."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pwageom.arrays import Floats, Indices, Mask, homogeneous
from pwageom.dynamics.simulation import lengths
from pwageom.geometry import Partition
from pwageom.limits import COINCIDENCE, ROUNDING
from pwageom.models import Circuit, Loop, Pieces, Stage, System, local_width
from pwageom.rigorous import Polyhedron

_NEWTON_STEPS = 80
_LONGEST_STEP = 0.25
"""A Newton step of more than this share of the domain would leave the region that its slopes
describe."""

_WALL_SHARE = 0.01
"""A step that would cross a wall keeps this share of its distance, so it can still close in."""

_RESIDUAL = 1e-6
"""An equilibrium's speed is below this share of the typical one. Next to a root or a pole, a short
Newton step alone proves little."""

_SINGULAR = 1e-13
"""The least singular value that counts, in a matrix whose rows are of size one."""

_FLAT, _FEW_FLAT = 1e-5, 16
"""More than a few equilibria with a singular value this small are taken for a continuum."""


def resolution(widths: Floats, points: Floats) -> Floats:
    """For each coordinate, the distance within which two equilibria are the same."""
    noise = 64 * ROUNDING * (widths + np.abs(points))
    return COINCIDENCE * local_width(widths, points) + noise


def is_on_a_jump(system: System, point: Floats) -> bool:
    """Whether a point lies on a plane across which a sign or a condition jumps."""
    if isinstance(system.model, Pieces):
        return False
    rows, reach = system.model.switches.astype(float), resolution(system.extent, point)
    return bool((np.abs(rows @ homogeneous(point)) <= np.abs(rows[:, :-1]) @ reach).any())


def of_pieces(system: System, model: Pieces) -> Floats:
    """The equilibria of each piece, and for a flow those of sliding motion between pieces."""
    found = _of_affine_maps(system, model.padded_rows, model.maps)
    if not system.time.is_discrete:
        found += _sliding(system, *system.regions())
    return np.array(found).reshape(-1, system.dimension)


def of_cells(system: System, partition: Partition, maps: Floats) -> Floats:
    """The equilibria of each cell's map that lie in the cell."""
    return np.array(_of_affine_maps(system, partition._rows, maps)).reshape(-1, system.dimension)


def _of_affine_maps(system: System, rows: Floats, maps: Floats) -> list[Floats]:
    size, extent = system.dimension, system.extent
    drifts = system.time.drift(maps, np.eye(size, size + 1))
    scaled = drifts[..., :-1] * extent / extent[:, None]
    regular = np.linalg.cond(scaled) < 1 / ROUNDING
    zeros = -np.linalg.solve(drifts[regular, :, :-1], drifts[regular, :, -1:])[..., 0].astype(float)
    slack = np.einsum("mfn,mn->mf", np.abs(rows[regular, :, :-1]), resolution(system.extent, zeros))
    inside = (np.einsum("mfn,mn->mf", rows[regular], homogeneous(zeros)) >= -slack).all(axis=1)
    found = [zero for zero in zeros[inside] if system.domain.contains(zero)]
    # A singular map is at rest on a whole plane if its offset lies in its range, or else nowhere.
    whole = np.concatenate([scaled, drifts[..., -1:] / extent[:, None]], axis=-1)
    for k in np.flatnonzero(~regular & (np.linalg.matrix_rank(whole) < size)):
        limits = np.vstack([drifts[k], -drifts[k], rows[k], system.domain.constraints])
        if not (rest := Polyhedron.from_rows(limits)).is_empty:
            found.append(rest.vertices.mean(axis=0))
    return found


def _sliding(system: System, partition: Partition, maps: Floats) -> Iterator[Floats]:
    """The points of faces at which zero is a mix of the fields around them."""
    from scipy.optimize import nnls

    for i, j in partition.graph.edges:
        if (facet := partition.shared_facet(i, j)) is None:
            continue
        point, share, jump = facet.vertices.mean(axis=0), 0.5, maps[i] - maps[j]
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            for _ in range(20):
                mix, lifted = maps[j] + share * jump, homogeneous(point)
                slopes = np.vstack([np.c_[mix[:, :-1], jump @ lifted], np.r_[facet.normal, 0]])
                residual = np.r_[mix @ lifted, facet.normal @ point + facet.offset]
                step = np.linalg.solve(slopes, residual)
                point, share = point - step[:-1], share - step[-1]
            settled = (np.abs(step[:-1]) < resolution(system.extent, point)).all()
            if settled and 0 < share < 1 and all(partition[k].contains(point) for k in (i, j)):
                yield point
    for vertex, point in enumerate(partition.vertices):
        around = (partition._members == vertex).any(axis=1)
        vectors = maps[around] @ homogeneous(point) / system.extent
        if len(vectors) > 2 and vectors.any():
            mixes = homogeneous(vectors / np.abs(vectors).max()).T
            if nnls(mixes, np.eye(system.dimension + 1)[-1])[1] < COINCIDENCE:
                yield point


def spread_starts(system: System) -> Floats:
    """Starts all over the domain, and at every scale around the origin and the walls."""
    (lower, upper), random = system.domain.bounds, np.random.default_rng(0)
    samples, origin = system.domain.sample(300, random), np.clip(0.0, lower, upper)
    walls = np.where(random.random((100, system.dimension)) < 0.7, lower, upper)
    # Each coordinate has its own scale, since each state may have its own awkward unit.
    shares = 10 ** -random.uniform(0, 12, walls.shape) * (random.random(walls.shape) < 0.9)
    shares[random.random(walls.shape) < 0.3] = 1.0
    near_origin = origin + shares * (samples[:100] - origin)
    near_walls = walls + shares * (samples[100:200] - walls)
    return np.vstack([starts_around(system, origin), samples, near_origin, near_walls])


def starts_around(system: System, center: Floats) -> Floats:
    """A point, and starts at every scale around it."""
    center = np.clip(center, *system.domain.bounds)
    shares = np.append(0.0, np.geomspace(1e-6, 1, 60))[:, None]
    return center + shares * (system.domain.sample(len(shares), seed=1) - center)


def by_newton(system: System, circuit: Circuit | Loop, starts: Floats) -> Floats:
    """The equilibria that Newton's method finds; of a continuum, only the first one."""
    equations, size = _EquilibriumEquations(system, circuit), system.dimension
    lower, upper = system.domain.bounds
    unknowns = equations.unknowns(starts)
    moving, settled = np.arange(len(starts)), np.zeros(len(starts), dtype=bool)
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            before = unknowns[moving, :size]
            steps = _newton_steps(*equations.linearised(unknowns[moving]))
            moves = np.abs(steps[:, :size]) * system.extent
            small = (moves < resolution(system.extent, before)).all(axis=1)
            steps /= np.maximum(lengths(steps[:, :size]) / _LONGEST_STEP, 1)[:, None]
            unknowns[moving, size:] -= steps[:, size:]
            unknowns[moving, :size] = np.clip(
                before - steps[:, :size] * system.extent,
                lower + _WALL_SHARE * (before - lower),
                upper - _WALL_SHARE * (upper - before),
            )
            # A point stops after two small steps: the second takes it to the last digit.
            done = (small & settled[moving]) | ~np.isfinite(steps).all(axis=1)
            settled[moving] = small
            if not len(moving := moving[~done]):
                break
        points = _onto_marks(system, unknowns[settled, :size], (lower, upper))
        slopes, residuals = equations.linearised(np.hstack([points, unknowns[settled, size:]]))
    at_rest = (np.abs(residuals) <= _RESIDUAL * equations.typical).all(axis=1)
    at_rest &= system.domain.contains(points)
    points, slopes = points[at_rest], np.nan_to_num(slopes[at_rest])
    isolated = np.linalg.matrix_rank(slopes / _row_sizes(slopes), _FLAT) == slopes.shape[-1]
    others = np.reshape(distinct(system, points[~isolated]), (-1, size))
    return np.vstack([points[isolated], others if len(others) <= _FEW_FLAT else others[:1]])


def _row_sizes(slopes: Floats) -> Floats:
    sizes = np.abs(slopes).max(axis=2, keepdims=True)
    return np.where(sizes == 0, 1.0, sizes)


def _newton_steps(slopes: Floats, residuals: Floats) -> Floats:
    """The shortest steps that best cancel the residuals."""
    sizes = _row_sizes(slopes)
    slopes, residuals = slopes / sizes, residuals[..., None] / sizes
    usable = np.isfinite(slopes).all(axis=(1, 2))
    singular = usable & ~(np.abs(np.linalg.det(slopes)) > 0)
    steps, regular = np.full(residuals.shape, np.nan), usable & ~singular
    steps[regular] = np.linalg.solve(slopes[regular], residuals[regular])
    steps[singular] = np.linalg.pinv(slopes[singular], _SINGULAR) @ residuals[singular]
    return steps[..., 0]


class _EquilibriumEquations:
    """The drift is zero, with Filippov's choice of each sign.

    Beside the state, each switch has an unknown z. Its sign is clip(z, -1, 1), and its argument is
    the excess of z over that. So a sign may lie between -1 and 1 only on its plane. The drift is
    interpolated between the sides. A map mixes no sides, so it has no such unknowns. Slopes and
    residuals are in units of the domain's extent.
    """

    def __init__(self, system: System, circuit: Circuit | Loop) -> None:
        self._system, self._relaxed, rows = system, circuit, np.zeros((0, system.dimension + 1))
        if isinstance(circuit, Circuit) and not system.time.is_discrete:
            self._relaxed, rows = _with_signs_as_inputs(circuit), circuit.switches.astype(float)
        self._switches = rows / (np.abs(rows[:, :-1]) @ system.extent)[:, None]
        samples = system.domain.sample(64, seed=0)
        self._is_curved = _curved_signs(self._relaxed, samples, len(rows))
        speeds = np.abs(circuit.drift(samples)) / system.extent
        self.typical = np.append(np.quantile(speeds, 0.75, axis=0), np.ones(len(rows)))

    def unknowns(self, points: Floats) -> Floats:
        """Starts at these points. In turn, each small set of switches begins on its planes."""
        heights = homogeneous(points) @ self._switches.T
        count = len(self._switches)
        choices = np.array(list(itertools.product((False, True), repeat=count)), dtype=bool)
        choices = choices[choices.sum(axis=1) <= self._system.dimension]
        # Most equilibria lie on no plane, so every other start begins on none.
        numbers = np.arange(len(points))
        on_plane = choices[np.where(numbers % 2, numbers // 2 % len(choices), 0)]
        return np.hstack([points, np.where(on_plane, 0.0, heights + np.sign(heights))])

    def linearised(self, unknowns: Floats) -> tuple[Floats, Floats]:
        size, extent, time = self._system.dimension, self._system.extent, self._system.time
        points, z = unknowns[:, :size], unknowns[:, size:]
        slopes, residuals = np.zeros((*unknowns.shape, unknowns.shape[1])), np.zeros(unknowns.shape)
        sliding, switches = np.abs(z) < 1, np.arange(z.shape[1])
        owners, signs = self._sides(z)
        inputs = np.hstack([points[owners], signs])
        shares = np.where(self._is_curved, (1 + signs * z[owners].clip(-1, 1)) / 2, 1.0)
        weights = shares.prod(axis=1, keepdims=True)
        drifts = time.drift(self._relaxed(inputs), points[owners]) / extent
        by_state, by_sign = np.split(self._relaxed.jacobian(inputs) / extent[:, None], [size], 2)
        by_state = time.drift(by_state * extent, np.eye(size))
        by_share = drifts[..., None] * (signs / shares / 2)[:, None]
        by_z = np.where(self._is_curved, by_share, by_sign) * sliding[owners, None]
        np.add.at(residuals[:, :size], owners, weights * drifts)
        np.add.at(slopes[:, :size], owners, weights[..., None] * np.dstack([by_state, by_z]))
        residuals[:, size:] = homogeneous(points) @ self._switches.T - z + np.clip(z, -1, 1)
        slopes[:, size:, :size] = self._switches[:, :-1] * extent
        slopes[:, size + switches, size + switches] = sliding - 1.0
        return slopes, residuals

    def _sides(self, z: Floats) -> tuple[Indices, Floats]:
        """The terms of each interpolation: the number of its point, and the signs to evaluate.

        Only a switch in whose sign the drift is curved needs both of its sides.
        """
        owners = np.arange(len(z))
        signs = np.where(self._is_curved, np.where(z < 0, -1.0, 1.0), z.clip(-1, 1))
        for switch in np.flatnonzero(self._is_curved):
            is_mixed = np.abs(z[owners, switch]) < 1
            others = signs[is_mixed]
            others[:, switch] *= -1
            owners, signs = np.append(owners, owners[is_mixed]), np.vstack([signs, others])
        return owners, signs


def _curved_signs(relaxed: Circuit | Loop, points: Floats, count: int) -> Mask:
    """For each switch, whether the model at a sign of zero is not the mean of its two sides."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(points), count))
    is_curved = np.zeros(count, dtype=bool)
    for switch, is_own in enumerate(np.eye(count, dtype=bool)):
        below, on, above = (
            relaxed(np.hstack([points, np.where(is_own, sign, signs)])) for sign in (-1, 0, 1)
        )
        noise = COINCIDENCE * (np.abs(below) + np.abs(above)).max(axis=0)
        is_curved[switch] = not (np.abs(below + above - 2 * on) <= noise).all()
    return is_curved


def _with_signs_as_inputs(circuit: Circuit) -> Circuit:
    """The circuit that takes the sign of each switch after the states, so one run has all sides."""
    size, count = circuit.dimension, len(circuit.switches)
    if not count:
        return circuit
    inputs = np.eye(size + count, size + count + 1)
    signs = (Stage((0,), row[None], "linear") for row in inputs[size:])
    later = (
        next(signs)
        if stage.operation == "sign"
        else replace(stage, sources=tuple(source + 1 for source in stage.sources))
        for stage in circuit.stages
    )
    return Circuit([Stage((0,), inputs[:size], "linear"), *later], {"type": "relaxed"})


def _onto_marks(system: System, points: Floats, marks: tuple[Floats, ...]) -> Floats:
    """The points, with each coordinate that is on a mark but for rounding put exactly on it."""
    for mark in marks:
        noise = ROUNDING * (local_width(system.extent, mark) + np.abs(mark))
        points = np.where(np.abs(points - mark) <= noise, mark, points)
    return points


def distinct(system: System, points: Floats) -> list[Floats]:
    """One of each cluster of points, put exactly on the walls and axes that it lies on."""
    marks = (np.zeros(system.dimension), *system.domain.bounds)
    points, kept = _onto_marks(system, points, marks), []
    while len(points):
        offsets = system.angles.offsets(points, points[0])
        same = (np.abs(offsets) <= 4 * resolution(system.extent, points[0])).all(axis=1)
        on_marks = sum(points[same] == mark for mark in marks)
        kept.append(points[same][np.sum(on_marks, axis=1).argmax()] + 0.0)
        points = points[~same]
    return kept
