"""Finding where a polytope's gauge does not fall fast enough."""

from typing import NamedTuple

import numpy as np

from certificates.bounds.cones import Cones, velocities
from certificates.bounds.rest import RestPoint
from certificates.checker.polytope import decay_forms
from pwageom import Field
from pwageom.arrays import Floats, Indices
from solvers.polytopes.proof import least, seems_positive
from solvers.polytopes.simplex import minimise

_MIXTURES = 96


class Leaks(NamedTuple):
    """The worst point of each leaking facet, scaled up onto the facet.

    Attributes
    ----------
    pieces
        The field's form (k, n + 1, n) at each point, with its offset scaled likewise.
    doubts
        The rate that the uncertainty in a nonlinear field's form costs.
    """

    facets: Indices
    points: Floats
    pieces: Floats
    doubts: Floats


def exact_leaks(field: Field, rest: RestPoint, cones: Cones, rates: Floats) -> Leaks:
    """Every facet that leaks, by a linear program in each cell that its cone meets."""
    cones, pieces = velocities(field, rest, cones, seems_positive)
    forms = decay_forms(cones, pieces, rates[cones.facets])
    worst = least(cones, forms)
    return _worst(cones, worst.values, worst.points, pieces.mid, cones.margins(forms))


def guessed_leaks(field: Field, rest: RestPoint, cones: Cones, rates: Floats) -> Leaks:
    """Some facets that leak, by sampling between their vertices and then climbing."""
    count, size, random = len(cones), len(cones.reach), np.random.default_rng(0)
    normals, center = cones.normals[cones.facets], rest.stated

    def best(points: Floats) -> tuple[Floats, Floats]:
        flow = field.model(center + points.reshape(-1, size)).reshape(points.shape)
        outflow, heights = (np.einsum("kqn,kn->kq", each, normals) for each in (flow, points))
        spare = -outflow / np.maximum(heights, 1e-9) - rates[cones.facets, None]
        return spare.min(axis=1), points[np.arange(count), spare.argmin(axis=1)]

    aims = random.normal(size=(count, 2 * size, size)) / cones.reach - 1e3 * normals[:, None]
    repeated = cones[np.repeat(np.arange(count), 2 * size)]
    corners = minimise(repeated, np.pad(aims.reshape(-1, size), [(0, 0), (0, 1)])).points
    weights = np.vstack([np.eye(2 * size), random.dirichlet(np.full(2 * size, 0.3), _MIXTURES)])
    weights[2 * size :: 2] *= random.uniform(0.05, 1, (_MIXTURES // 2, 1))
    spare, points = best(weights @ corners.reshape(count, 2 * size, size))
    for _ in range(2):
        outflow = (tangents(field, center, points) @ normals[..., None])[..., 0]
        goals = minimise(
            cones, -outflow - 1e3 * np.abs(outflow).max(initial=0) * cones.gauges
        ).points
        spare, points = best(
            points[:, None] + np.linspace(0, 1, 9)[:, None] * (goals - points)[:, None]
        )
    return _worst(cones, spare, points, tangents(field, center, points), np.zeros(count))


def tangents(field: Field, center: Floats, offsets: Floats) -> Floats:
    """The field's affine forms (k, n + 1, n) at points that are given relative to `center`."""
    slopes = field.model.jacobian(center + offsets).transpose(0, 2, 1)
    constants = field.model(center + offsets)[:, None] - offsets[:, None] @ slopes
    return np.concatenate([slopes, constants], axis=1)


def _worst(cones: Cones, spare: Floats, points: Floats, pieces: Floats, doubts: Floats) -> Leaks:
    heights = np.einsum("pn,pn->p", cones.normals[cones.facets], points)
    parts = np.argsort(spare, kind="stable")
    parts = parts[(spare[parts] < 0) & (heights[parts] > 0)]
    facets, first = np.unique(cones.facets[parts], return_index=True)
    parts = parts[first]
    pieces, heights = pieces[parts], heights[parts, None]
    pieces[:, -1] /= heights
    return Leaks(facets, points[parts] / heights, pieces, doubts[parts])
