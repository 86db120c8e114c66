"""Limits on input size, and the relative tolerances of floating-point geometry.

docs/limits.md says what each limit counts.
"""

MAX_FILE_BYTES = 256 * 2**20
MAX_UNPACKED_BYTES = 2**30
MAX_NESTING = 100

MAX_EQUATION_LENGTH = 100_000
MAX_EXPONENT = 64
MAX_DIGITS = 1100
MAX_CALLED_TOKENS = 50_000
MAX_REWRITING = 100_000
MAX_COUPLED_ROWS = 6
MAX_SWITCHES = 8
MAX_ANGLE_COPIES = 1024

MAX_DIMENSION = 16
MAX_LOOP_STATES = 12
MAX_TUBE_STATES = 14
MAX_HULL_DIMENSION = 8
MAX_MESH_DIMENSION = 5
MAX_CELLS = 500_000
MAX_SHELL_SPLITS = 500_000

MAX_POLYNOMIAL_DEGREE = 16
MAX_POLYNOMIAL_TERMS = 5000
MAX_PROOF_UNITS = 1000
MAX_PROOF_SUMMANDS = 4000
MAX_PROOF_STEPS = 10**12
MAX_REGION_PARTS = 2000
MAX_CONE_ROWS = 250_000

MAX_PARAMETERS = 32
MAX_SIGNALS = 32
MAX_HELD = 16
MAX_PATCHES = 1024
MAX_CHANNELS = 64
MAX_FUNNEL_NODES = 1024
MAX_HALVINGS = 10
MAX_ERROR_LAYERS = 8
MAX_TREE_NODES = 4_000_000
MAX_TREE_DEPTH = 500
MAX_TUBE_STEPS = 500_000
MAX_BASIN_STEPS = 100_000_000

MAX_FRACTION_BITS = 20_000
"""Products double the length of fractions. Past this length, exact arithmetic gives up."""

ROUNDING = 2.0**-48
"""A residual below this share of the terms that formed it is rounding noise."""

COINCIDENCE = 2.0**-33
"""Points or planes closer than this share of the set's extent count as the same."""

SEAM = 2.0**-28
"""Pieces may miss each other by this share of their size, as those of a parametric solver do."""
