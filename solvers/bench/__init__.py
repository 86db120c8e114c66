"""Running strategies on problems, to compare them."""

from solvers.bench.running import benchmark
from solvers.bench.table import BenchmarkRow

__all__ = ["BenchmarkRow", "benchmark"]
