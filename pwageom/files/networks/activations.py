"""The activations of a source that holds only weights: those given, listed, or else assumed."""

import logging
from collections.abc import Sequence

from pwageom.errors import InputError
from pwageom.files.networks.slopes import assumed_activation, with_slopes
from pwageom.files.networks.weights import Weights
from pwageom.models.network import LEAKY, is_leaky

logger = logging.getLogger(__name__)


def activations_of(weights: Weights, given: Sequence[str] | None, source: str) -> list[str]:
    """One activation for each layer, with any slope that the source stores."""
    if weights.listed is not None:
        names = list(weights.listed) if given is None else _merged(weights.listed, given)
        return with_slopes(names, weights.settings)
    if given is not None:
        return with_slopes(given, weights.settings)
    if weights.unread:
        raise InputError(
            f"{weights.unread} seems to name activations, but not as text with one for each of "
            f"the {len(weights.layers)} layers: pass `activations`"
        )
    hidden = weights.hidden or assumed_activation(weights.settings)
    names = with_slopes([hidden] * (len(weights.layers) - 1) + ["linear"], weights.settings)
    logger.warning(
        "%s does not record its activations: assuming a %s after each layer but the last "
        "(layers: %s). Pass `activations` to set them.",
        source,
        names[0] if is_leaky(names[0]) else "ReLU",
        ", ".join(weights.layers),
    )
    return names


def _merged(listed: Sequence[str], given: Sequence[str]) -> list[str]:
    """The activations that both lists name. One may state a slope that the other leaves open."""
    pairs = [{first, second} for first, second in zip(listed, given, strict=False)]
    stated = [pair - {LEAKY} or pair if all(map(is_leaky, pair)) else pair for pair in pairs]
    if len(listed) != len(given) or any(len(names) > 1 for names in stated):
        raise InputError(f"it records the activations {list(listed)}, but {list(given)} were given")
    return [name for (name,) in stated]
