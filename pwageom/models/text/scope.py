"""What the names of a model stand for, while its equations are read."""

from dataclasses import dataclass, field

from pwageom.models.algebra.linear import ONE, ZERO, Linear
from pwageom.models.algebra.recorder import Recorder
from pwageom.models.text.vocabulary import Function

Meaning = Linear | tuple[Linear, ...] | Function
"""What a name may stand for: a value, a list, or a definition with arguments."""


@dataclass
class Scope:
    """What all equations of a model share.

    Attributes
    ----------
    conditions
        The values that are known to be 0 or 1.
    calls, called_tokens
        The results of the definitions with arguments, and how much text those have taken.
    """

    recorder: Recorder
    names: dict[str, Meaning] = field(default_factory=dict)
    conditions: set[Linear] = field(default_factory=lambda: {ZERO, ONE})
    calls: dict[tuple[Function, tuple[Linear, ...]], Linear] = field(default_factory=dict)
    called_tokens: int = 0
