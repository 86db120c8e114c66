"""What lets an object plot itself, and draw itself in a notebook."""

import io
from abc import ABC
from functools import singledispatch
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@singledispatch
def draw(item: object, ax: "Axes", **options: Any) -> None:
    """Add an object's picture to a set of axes. The plotting modules register one per type."""
    raise TypeError(f"there is no picture of a {type(item).__name__}")


class Drawable(ABC):  # noqa: B024 (certificates have the abstract methods)
    """An object with a picture."""

    _pictures: ClassVar[str] = "pwageom.plotting"
    """The module that registers the picture. It imports matplotlib, so it is loaded late."""

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw on `ax`, or on new axes, and return them.

        `states=(i, j)` chooses the coordinates to show. Past two dimensions the picture is the
        slice through `through`, a point; a cell without `through` shows its projection.
        """
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.figure().add_subplot()
        import_module(self._pictures)
        draw(self, ax, **options)
        return ax

    def _repr_png_(self) -> bytes:
        from matplotlib.figure import Figure

        figure, image = Figure(figsize=(4, 3.5), layout="constrained"), io.BytesIO()
        self.plot(figure.add_subplot())
        figure.savefig(image, format="png")
        return image.getvalue()
