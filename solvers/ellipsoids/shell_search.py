"""Splitting a shell until its parts are proved, from the inside out."""

from collections.abc import Callable

import numpy as np

from certificates import ShellProof
from certificates.checker.ellipsoids import Parts, Shell, inequalities
from pwageom.arrays import Floats, Indices, Mask
from solvers.ellipsoids.blame import split_axes
from solvers.ellipsoids.multipliers import best_multipliers

_LEAST_BATCH = 48
"""With fewer parts in a batch, most of its time would be Python's."""

_BAND = 1.15
"""A batch splits the parts that begin within this factor of the level. Others can wait."""

_BATCH_WORK = 2e7
"""Nor does it take more operations than this, about a twentieth of a second."""

_RESOLVED = 0.985
"""Parts that begin past this share of the radius at which the gauge is seen to rise are left."""


class ShellSearch:
    """The parts of a shell that are proved so far, and those that are still open.

    Attributes
    ----------
    work
        About how many operations it has taken.
    counterexamples
        Points of the shell at which the gauge does not fall.
    """

    def __init__(
        self, shell: Shell, is_second_order: bool, fails: Callable[[Floats], Mask]
    ) -> None:
        self._shell = shell
        self.is_second_order = is_second_order
        self._fails = fails
        self._size = len(shell.coordinates.frame)
        none = np.zeros(0, dtype=np.intp)
        self._splits = [np.zeros((0, 2), dtype=np.intp)]
        self._cases = [np.zeros((0, 2), dtype=np.intp)]
        self._multipliers = [np.zeros((0, self._size + 2 + shell.error_count))]
        self._open = shell.whole.chosen(none)
        self._numbers = none
        self._axes = none
        self._count = 1
        self.work = 0.0
        self.counterexamples = np.zeros((0, self._size))
        self._try(shell.whole, np.zeros(1, dtype=np.intp))

    @property
    def level(self) -> float:
        """The radius below which all is proved."""
        return float(self._open.lower[:, -1].min(initial=np.inf))

    @property
    def ceiling(self) -> float:
        """The radius past which nothing can be."""
        return float(np.linalg.norm(self.counterexamples, axis=1).min(initial=np.inf))

    @property
    def is_done(self) -> bool:
        """Whether more splits would gain next to nothing."""
        return self.level >= _RESOLVED * self.ceiling

    @property
    def multiplier_count(self) -> int:
        """How many numbers the proof holds."""
        return sum(each.size for each in self._multipliers)

    @property
    def proof(self) -> ShellProof:
        """The hints for all that is proved."""
        splits, cases = np.vstack(self._splits), np.vstack(self._cases)
        return ShellProof(splits, cases, np.vstack(self._multipliers), self.is_second_order)

    def advance(self) -> None:
        """Halve a batch of the innermost open parts, and try the halves."""
        radii = self._open.lower[:, -1]
        wanted = max(int((radii <= _BAND * self.level).sum()), _LEAST_BATCH)
        affordable = int(_BATCH_WORK / self._work_per_case / 2) + 1
        count = min(wanted, affordable, int((radii < _RESOLVED * self.ceiling).sum()))
        due, rest = np.split(np.argsort(radii, kind="stable"), [count])
        halves = self._open.chosen(due).halved(self._axes[due])
        self._splits.append(np.column_stack([self._numbers[due], self._axes[due]]))
        self._open = self._open.chosen(rest)
        self._numbers, self._axes = self._numbers[rest], self._axes[rest]
        first = self._count
        self._count = self._count + halves.count
        filled = halves.reaching(np.inf)
        if len(filled):
            self._try(halves.chosen(filled), first + filled)

    @property
    def _work_per_case(self) -> float:
        """A fixed cost, that of a semidefinite program's steps, and that of the enclosure."""
        size = self._size
        model = self._shell.model
        variables = 2 * size + 1 if model.is_map else size + 1
        passes = size * (size if self.is_second_order else 2)
        return 3e4 + 40 * size * variables**2 + passes * len(model.program.weights)

    def _try(self, parts: Parts, numbers: Indices) -> None:
        """Keep the multipliers of the parts that are proved, and leave the others open."""
        shell = self._shell
        is_met, is_covered = shell.pieces_on(parts)
        places, pieces = np.nonzero(is_met)
        is_proved = is_covered.copy()
        axes = (parts.upper - parts.lower).argmax(axis=1)
        if len(places):
            cases = parts.chosen(places)
            bounds = shell.bounds(cases, pieces, self.is_second_order)
            terms = inequalities(cases, bounds, shell.rate, shell.model.is_map)
            found = best_multipliers(terms)
            holds = found.bounds < 0
            is_proved[places[~holds]] = False
            axes[places[~holds]] = split_axes(shell, cases, bounds, terms, found)[~holds]
            self._cases.append(np.column_stack([numbers[places], pieces])[is_proved[places]])
            self._multipliers.append(found.weights[is_proved[places]])
            self._look_at(found.moments[~holds], cases.upper[~holds, -1:])
        self.work += max(len(places), _LEAST_BATCH) * self._work_per_case
        self._open = self._open.joined(parts.chosen(~is_proved))
        self._numbers = np.append(self._numbers, numbers[~is_proved])
        self._axes = np.append(self._axes, axes[~is_proved])

    def _look_at(self, moments: Floats, radii: Floats) -> None:
        """Try the model itself at the worst points: their mean, plus and minus their spread."""
        size = self._size
        means = moments[:, :size, -1]
        spreads = moments[:, :size, :size] - means[:, :, None] * means[:, None]
        variances = spreads[:, range(size), range(size)]
        widest = spreads[np.arange(len(means)), variances.argmax(axis=1)]
        widest /= np.sqrt(variances.max(axis=1, keepdims=True))
        points = np.vstack([(means + widest) * radii, (means - widest) * radii])
        points = points[np.linalg.norm(points, axis=1) < self.ceiling]
        self.counterexamples = np.vstack([self.counterexamples, points[self._fails(points)]])
