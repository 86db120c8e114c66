"""What lets an object plot itself, and draw itself in a notebook."""

import io
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Drawable(ABC):
    """An object with a picture."""

    @abstractmethod
    def _draw(self, ax: "Axes", **options: Any) -> None:
        """Add the picture to a set of axes."""

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw on `ax`, or on new axes, and return them.

        `states=(i, j)` chooses the coordinates to show. Past two dimensions the picture is the
        slice through `through`, a point; a cell without `through` shows its projection.
        """
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.figure().add_subplot()
        self._draw(ax, **options)
        return ax

    def _repr_png_(self) -> bytes:
        from matplotlib.figure import Figure

        figure, image = Figure(figsize=(4, 3.5), layout="constrained"), io.BytesIO()
        self.plot(figure.add_subplot())
        figure.savefig(image, format="png")
        return image.getvalue()
