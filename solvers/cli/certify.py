"""The commands that search."""

import json
from argparse import Namespace
from dataclasses import replace

from certificates import CertifiedSet, RegionOfAttraction, mismatch
from pwageom import InputError, Problem, load_example
from solvers.budget import DEFAULT_SECONDS, Budget
from solvers.cli import sources
from solvers.cli.terminal import progress_bar, show, volume_text
from solvers.iise import IISE
from solvers.seroaise import SEROAISE
from solvers.simulated_basin import SimulatedBasin
from solvers.startup import start_up

_SUMMARY_SAMPLES = 4000


def roa(arguments: Namespace) -> None:
    """Certify a region of attraction."""
    _certify(arguments, attracted=True)


def invariant(arguments: Namespace) -> None:
    """Certify an invariant set, under the problem's disturbance if it has one."""
    _certify(arguments, attracted=False)


def _certify(arguments: Namespace, attracted: bool) -> None:
    sources.require_outputs(arguments.out, arguments.plot, [arguments.problem])
    problem, start = _problem_and_start(arguments)
    if isinstance(start, RegionOfAttraction) and not attracted:
        # Overwriting it would lose its proof of convergence.
        sources.require_outputs(arguments.out, None, [arguments.resume])
    method = (SEROAISE.paper() if arguments.method == "paper" else SEROAISE()).avoiding(
        problem.unsafe
    )
    search: SEROAISE | IISE = method if attracted else method.invariant_set
    seconds = arguments.time_limit or (None if arguments.iterations else DEFAULT_SECONDS)
    hint = problem.equilibrium if start is None or start.equilibrium is None else None
    start_up()
    clock = Budget()
    with progress_bar(seconds or DEFAULT_SECONDS) as progress:
        result = search.run(
            problem.field,
            equilibrium=arguments.equilibrium or hint,
            start=start,
            time_limit=seconds,
            iterations=arguments.iterations,
            progress=progress,
        )
    result, took = replace(result, name=problem.name), clock.elapsed
    if arguments.out:
        result.save(arguments.out)
    if arguments.plot:
        sources.write_picture(result, arguments.plot)
    _summarise(result, took, arguments, attracted)


def _problem_and_start(arguments: Namespace) -> tuple[Problem, CertifiedSet | None]:
    problem = sources.read_problem(arguments.problem, arguments) if arguments.problem else None
    if problem is None:
        sources.require_no_model_flags(arguments)
        problem = load_example(arguments.example) if arguments.example else None
    if arguments.resume is None:
        if problem is None:
            raise InputError("give a problem file, --example NAME or --resume FILE")
        return problem, None
    start = sources.read_checked(arguments.resume)
    if not isinstance(start, CertifiedSet):
        raise InputError(f"{arguments.resume} is about no set, so there is nothing to grow")
    if problem is not None and (difference := mismatch(start, problem)):
        raise InputError(f"{arguments.resume} is about another problem: {difference}")
    return problem or Problem(start.name, start.field, unsafe=start.avoided), start


def _summarise(result: CertifiedSet, seconds: float, arguments: Namespace, attracted: bool) -> None:
    field, center = result.field, result.equilibrium if attracted else None
    share = result.volume / SimulatedBasin(field, center, result.avoided).volume(
        result, _SUMMARY_SAMPLES
    )
    if arguments.json:
        history = [
            {"cells": s.cells, "volume": s.volume, "seconds": s.seconds} for s in result.history
        ]
        summary = {
            "status": "certified",
            "name": result.name,
            "claim": result.claim,
            "equilibrium": None if center is None else center.tolist(),
            "volume": result.volume,
            "volume_error": result.volume_error,
            "estimated_share": share,
            "seconds": seconds,
            "history": history,
            "notes": arguments.notes.messages,
            "certificate": arguments.out,
        }
        print(json.dumps(summary))
        return
    volume = volume_text(result.volume, result.volume_error)
    whole = "basin" if attracted else "states that stay in the domain"
    show(
        {
            "Certified": result.name or "yes",
            "Equilibrium": None if center is None else ", ".join(f"{x:.6g}" for x in center),
            "Volume": f"{volume}, {result.volume / field.domain.volume:.1%} of the domain",
            "Share": f"{share:.1%} of the simulated {whole} (an estimate)",
            "Proved": result.claim,
            "Time": f"{seconds:.1f} s",
            "Certificate": arguments.out or "not saved; pass --out FILE to keep it",
            "Picture": arguments.plot,
        }
    )
