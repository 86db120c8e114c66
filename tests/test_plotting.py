import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from systems import chain, cube, equations, pendulum

from pwageom import Cell, InputError, PWAFunction
from solvers import SEROAISE


def picture(item, **options):
    figure = Figure()
    ax = item.plot(figure.add_subplot(), **options)
    figure.savefig(io.BytesIO(), format="png")
    return ax


@pytest.mark.parametrize(
    "field", [equations("-clip(x, -0.5, 0.5)"), pendulum(), chain(3)], ids=repr
)
def test_everything_draws_itself(field):
    function = PWAFunction(field.partition, field.A[:, 0], field.a[:, 0])
    roa = SEROAISE().run(field, time_limit=None, iterations=3)
    mesh = field.partition.triangulated()[0]
    for item in (field.domain, field.partition, mesh, function, field, roa, roa.lyapunov):
        assert item._repr_png_().startswith(b"\x89PNG")
        assert type(item).__name__ in repr(item)


def test_a_cell_shows_its_projection_or_its_slice():
    octahedron = Cell.from_vertices(np.r_[np.eye(3), -np.eye(3)])
    for options, reach in (({}, 1), ({"through": [0, 0.75, 0], "states": (0, 2)}, 0.25)):
        (path,) = picture(octahedron, **options).collections[0].get_paths()
        assert np.abs(path.vertices).sum(axis=1) == pytest.approx(reach)
    with pytest.raises(InputError, match="states"):
        picture(cube(3), states=(0, 3))


def test_a_name_is_not_read_as_mathematics(pendulum_roa):
    name = r"$\undefined{ 100$"
    ax = picture(replace(pendulum_roa, name=name))
    assert ax.get_title() == name
    labels = {text.get_text() for text in ax.get_legend().get_texts()}
    assert labels > {"certified", "simulated basin", "set 1", "equilibrium"}


def test_a_legend_stays_clear_of_neighbouring_axes(pendulum_roa):
    figure = Figure(figsize=(9, 4))
    left, right = figure.subplots(1, 2)
    legend = pendulum_roa.plot(left).get_legend()
    figure.draw_without_rendering()
    assert not legend.get_window_extent().overlaps(right.get_window_extent())
    colours = [line.get_color() for line in legend.get_lines() if "set" in line.get_label()]
    assert len(set(colours)) == len(colours) > 1
