"""What f is: text, networks and pieces as models, with the proof that every term is defined."""

from .circuit import Circuit
from .loop import Loop
from .model import local_width
from .network import Network, ReLUNetwork
from .pieces import Piece, Pieces
from .stage import Stage
from .system import System
from .time import CONTINUOUS, DISCRETE, Time, as_time
