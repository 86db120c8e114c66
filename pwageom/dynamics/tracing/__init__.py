"""Fields from Python functions. A certificate is about their equations, so no proof trusts this."""

from .fields import Tracing, names_in
from .keys import traced_field, uncertain_names
from .libraries import labels_of, states_of, time_of
