"""Arithmetic that proofs rest on: exact rationals and outward-rounded intervals."""

from .interval import EPSILON, Interval
from .polyhedron import Polyhedron
from .rational import combined, determinant, lifted, project, rationals, solve
