"""Python functions as equations. The function is called on symbols that note what is done to them.

A certificate is about the equations that come of it, so no proof trusts this folder.
"""

from .binding import UserFunction
from .floats import switches_of, values_of
from .guards import require_unreachable
from .libraries import control_system_of
from .printing import as_text
from .terms import Term
from .tracer import Trace, Wanted, flattened, traced
