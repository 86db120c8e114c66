"""The public names that checking a certificate does not need, and so should not have to trust."""

from pwageom.dynamics.builders.closed_loop import closed_loop
from pwageom.dynamics.builders.fitting import Fit, fit_network
from pwageom.dynamics.builders.mpc import from_ppopt
from pwageom.examples import EXAMPLES, load_example
from pwageom.files.networks import load_network
from pwageom.files.points import load_points
from pwageom.files.problem_file import load_problem
from pwageom.geometry.interop import from_polytope, from_shapely, to_polytope, to_shapely
