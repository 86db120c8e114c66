"""Fields from Python functions. A certificate is about their equations, so no proof trusts this."""

from .fields import require_states, states_of, time_of, traced_field
