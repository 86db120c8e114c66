"""Identification: fitting a ReLU network with one hidden layer to a vector field."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pwageom.arrays import Floats, finite_array, homogeneous
from pwageom.errors import InputError
from pwageom.geometry import Cell
from pwageom.misuse import explains_misuse
from pwageom.models import DISCRETE, ReLUNetwork

_CANDIDATES = 300


@dataclass(frozen=True)
class Fit:
    """A fitted network, and its Euclidean error at points that were held out of the fit.

    The errors are sampled, not bounds. A certificate for the network says nothing of the plant.
    """

    network: ReLUNetwork
    rms_error: float
    max_error: float


@explains_misuse
def fit_network(
    source: Callable[[Floats], ArrayLike] | tuple[ArrayLike, ArrayLike],
    neurons: int,
    *,
    domain: Cell | None = None,
    equilibrium: ArrayLike | None = None,
    samples: int = 2500,
    seed: int = 0,
) -> Fit:
    """Fit dx/dt = W2 relu(W1 x + b1) + b2 by least squares, with f(equilibrium) = 0.

    Parameters
    ----------
    source
        A function of points (N, n), which is sampled `samples` times on `domain` (by default its
        own, if it is a field); or a pair of arrays, states and derivatives. A fifth is held out.
    equilibrium
        By default the origin.
    """
    random = np.random.default_rng(seed)
    points, values = _data(source, domain, samples, random)
    size, held_out = points.shape[1], len(points) // 5
    if neurons < 1 or len(points) < max(2 * neurons, 5) or not np.ptp(points, axis=0).all():
        raise InputError(
            "a fit needs a neuron or more, and twice as many samples that span a volume"
        )
    stated = np.zeros(size) if equilibrium is None else equilibrium
    center = finite_array(stated, (size,), "equilibrium")
    width, height = np.ptp(points, axis=0), np.abs(values).max(axis=0) + 1e-300
    inputs = homogeneous((points - center) / width)[held_out:]
    targets = (values / height)[held_out:]
    first = _polished(inputs, targets, _greedy(inputs, targets, neurons, random))

    weight = first[:, :-1] / width
    bias = first[:, -1] - weight @ center
    outer = (_outer(inputs, targets, first) * height).T
    layers = [(weight, bias), (outer, -outer @ np.maximum(weight @ center + bias, 0))]
    network = ReLUNetwork(layers)
    errors = np.linalg.norm(network(points[:held_out]) - values[:held_out], axis=1)
    return Fit(network, float(np.sqrt(np.mean(errors**2))), float(errors.max()))


def _data(
    source: Callable[[Floats], ArrayLike] | tuple[ArrayLike, ArrayLike],
    domain: Cell | None,
    samples: int,
    random: np.random.Generator,
) -> tuple[Floats, Floats]:
    if getattr(source, "time", None) is DISCRETE:
        raise InputError("a fit is of dx/dt, but this field is a map")
    if callable(source):
        if (domain := domain or getattr(source, "domain", None)) is None:
            raise InputError("fitting a function needs a domain")
        points = domain.sample(samples, random)
        source = points, source(points)
    states = finite_array(source[0], (None, None), "states")
    order = random.permutation(len(states))
    return states[order], finite_array(source[1], (len(states), None), "derivatives")[order]


def _features(inputs: Floats, first: Floats) -> Floats:
    """Each neuron's output less that at the equilibrium, which pins the fit there."""
    return np.maximum(inputs @ first.T, 0) - np.maximum(first[:, -1], 0)


def _outer(inputs: Floats, targets: Floats, first: Floats) -> Floats:
    return np.linalg.lstsq(_features(inputs, first), targets, rcond=1e-6)[0].astype(float)


def _greedy(inputs: Floats, targets: Floats, neurons: int, random: np.random.Generator) -> Floats:
    """Start with neurons that are always on, then add the random kink that helps most."""
    size = inputs.shape[1] - 1
    first = np.column_stack([np.eye(size), 0.5 - inputs[:, :-1].min(axis=0)])[: neurons - 1]
    while len(first) < neurons:
        normals = random.normal(size=(_CANDIDATES, size))
        through = inputs[random.integers(len(inputs), size=_CANDIDATES), :-1]
        kinks = np.column_stack([normals, -np.einsum("kn,kn->k", normals, through)])
        basis, features = np.linalg.qr(_features(inputs, first))[0], _features(inputs, kinks)
        features -= basis @ (basis.T @ features)
        gains = ((features.T @ targets) ** 2).sum(axis=1) / ((features**2).sum(axis=0) + 1e-9)
        first = np.vstack([first, kinks[gains.argmax()]])
    return first


def _polished(inputs: Floats, targets: Floats, first: Floats) -> Floats:
    """Variable projection: move the kinks, with the outer layer solved for at each step."""
    from scipy.optimize import least_squares

    def residuals(flat: Floats) -> Floats:
        layer = flat.reshape(first.shape)
        return (_features(inputs, layer) @ _outer(inputs, targets, layer) - targets).ravel()

    def jacobian(flat: Floats) -> Floats:
        layer = flat.reshape(first.shape)
        slopes = (inputs @ layer.T > 0)[..., None] * inputs[:, None]
        slopes[..., -1] -= layer[:, -1] > 0
        basis = np.linalg.qr(_features(inputs, layer))[0]
        slopes -= np.tensordot(basis, np.tensordot(basis.T, slopes, 1), 1)
        outer = _outer(inputs, targets, layer)
        return np.einsum("pki,ko->poki", slopes, outer).reshape(targets.size, -1)

    found = least_squares(residuals, first.ravel(), jacobian, max_nfev=60, ftol=1e-5)
    return found.x.reshape(first.shape)
