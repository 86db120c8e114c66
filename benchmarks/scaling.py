"""Start-up times, the checker's part of a run, and how each stage grows with the mesh."""

import cProfile
import math
import os
import pstats
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
from tables import table

from pwageom import load_example
from solvers import IISE, SEROAISE, Candidate, LinearProgram, LPBackend, LPSolution, VolumeLP
from solvers.meshes.candidate import MeshFlow

Result = TypeVar("Result")


@dataclass(frozen=True)
class NoSolve(LPBackend):
    """Answers at once, which leaves the time of assembly."""

    def solve(self, program: LinearProgram, seconds: float = math.inf) -> LPSolution:
        """Zeros."""
        return LPSolution(np.zeros(len(program.cost)), np.ones(len(program.floor)))


def timed(task: Callable[[], Result]) -> tuple[Result, float]:
    """A task's result and its seconds."""
    start = time.perf_counter()
    return task(), time.perf_counter() - start


def start_up() -> None:
    """Whole processes: with an empty kernel cache, and then with the one that this leaves."""
    commands = {"import pwageom": ["-c", "import pwageom"]}
    for name in ("roa", "basin"):
        arguments = f"{name} --example van-der-pol --time-limit 5".split()
        commands[" ".join(arguments)] = ["-m", "solvers.cli", *arguments]
    lines = []
    for name, arguments in commands.items():
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            command = [sys.executable, *arguments]
            run = partial(subprocess.run, command, env=environment, check=True, capture_output=True)
            first, later = timed(run)[1], timed(run)[1]
        lines.append([f"`{name}`", f"{first:.1f}", f"{later:.1f}"])
    table("Command | First run, s | Later runs, s", lines)


def checker_share(name: str) -> None:
    """By profile, over a run of a fixed number of rounds. That keeps it in the profiled thread."""
    field = load_example(name).field
    SEROAISE().run(field, iterations=1)
    with cProfile.Profile() as profile:
        SEROAISE().run(field, iterations=8)
    stats = pstats.Stats(profile).get_stats_profile()
    print(f"checker, {name}: {stats.func_profiles['check'].cumtime / stats.total_tt:.0%} of a run")


def stages(candidate: Candidate) -> dict[str, float]:
    """The seconds of each stage of a round, but for the linear program, with nothing cached."""
    flow = candidate.flow
    fresh = replace(candidate, flow=MeshFlow(flow.basin, candidate.mesh, flow.exact.equilibrium))
    solved, iise = fresh.solved(fresh.function.values, fresh.duals + 1, fresh.slack), IISE()
    return {
        "simulation": timed(lambda: solved.promising)[1],
        "assembly": timed(lambda: VolumeLP(NoSolve()).solve(solved))[1],
        "refinement": timed(lambda: solved.refined(iise.refiner.refine(solved)))[1],
        "check": timed(solved.certificate.check)[1],
    }


def growth() -> None:
    """One certified set, on meshes of about 10,000 and 100,000 cells."""
    field, iise = load_example("pendulum-network").field, IISE()
    barrier = iise.run(field, equilibrium=[0, 0], time_limit=None, iterations=7)
    candidate = iise.begin(iise.basin(field, barrier.equilibrium), barrier)
    assert candidate is not None
    lines = []
    for cells in (10_000, 100_000):
        while (missing := cells - len(candidate.mesh)) > 10:
            edges = candidate.mesh.edges[:, 0][: missing // 2]
            candidate = candidate.refined(candidate.mesh.refined(edges))
        times = (f"{seconds:.2f}" for seconds in stages(candidate).values())
        lines.append([len(candidate.mesh), *times])
    table("cells | simulation, s | assembly, s | refinement, s | check, s", lines)


if __name__ == "__main__":
    start_up()
    for example in ("pendulum-network", "van-der-pol", "cart-pole"):
        checker_share(example)
    growth()
