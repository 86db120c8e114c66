"""Python functions as equations. The function is called on symbols that note what is done to them.

A certificate is about the equations that come of it, so no proof trusts this folder.
"""

from .comparison import require_same_values
from .tracer import UserFunction, parameter_names, traced
