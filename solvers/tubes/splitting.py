"""Rules that choose where to split a cell whose tube has failed."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pwageom.arrays import Floats


@dataclass(frozen=True, eq=False)
class FailedCells:
    """Cells whose tubes did not land. Cell k is a set of points centers[k] + frames[k] @ s.

    In the coordinates s a cell is about round, and fills much of the box |s| <= 1.

    Attributes
    ----------
    blame
        Of shape (k, n, n). d @ blame @ d is about the error due to the cell's width along a unit d.
    extent
        The widths of the domain.
    is_disturbed
        Whether a disturbance has widened the tubes too, which no cut mends.
    """

    centers: Floats
    frames: Floats
    blame: Floats
    extent: Floats
    is_disturbed: bool = False


class SplitRule(ABC):
    """Chooses the direction in which to halve a cell. A subclass implements `directions`.

    A cell is cut exactly along a wall, or a kink of a map, without asking the rule.
    """

    @abstractmethod
    def directions(self, cells: FailedCells) -> Floats:
        """For each cell the normal d, in its coordinates s, of the plane that halves it."""


@dataclass(frozen=True)
class LongestAxisSplit(SplitRule):
    """Halves the longest axis, in widths of the domain. A baseline."""

    def directions(self, cells: FailedCells) -> Floats:
        return np.linalg.eigh(_lengths(cells))[1][..., -1]


@dataclass(frozen=True)
class ErrorSplit(SplitRule):
    """Halves the arguments of the nonlinear terms that added most error.

    So a plant that is nonlinear in two directions is split in those, whatever its number of states.
    """

    def directions(self, cells: FailedCells) -> Floats:
        length_weight = _DISTURBED_LENGTH_WEIGHT if cells.is_disturbed else _LENGTH_WEIGHT
        weights = _unit(cells.blame) + length_weight * _unit(_lengths(cells))
        return np.linalg.eigh(weights)[1][..., -1]


_LENGTH_WEIGHT = 0.2
"""A tube with no error at all still fails if its cell is too long to fit the core."""

_DISTURBED_LENGTH_WEIGHT = 1.0
"""A disturbed tube must land soon, in the cells just ahead of it, which a long cell seldom can."""


def _lengths(cells: FailedCells) -> Floats:
    scaled = cells.frames / cells.extent[:, None]
    return scaled.transpose(0, 2, 1) @ scaled


def _unit(forms: Floats) -> Floats:
    traces = np.trace(forms, axis1=1, axis2=2)[:, None, None]
    return np.nan_to_num(forms / np.where(traces > 0, traces, 1.0), posinf=0.0, neginf=0.0)
