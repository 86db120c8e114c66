"""The commands that search."""

import logging
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from certificates import Basin, CertifiedSet, RegionOfAttraction, mismatch
from pwageom import Cell, InputError, Problem, load_example
from pwageom.deadlines import OutOfTime, deadline
from pwageom.files.problem import describe_cell
from pwageom.interrupts import interrupts_deferred
from solvers.aims.shortfall import GOOD_SHARE, percent
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.cli import sources
from solvers.cli.cluster import dask_executor
from solvers.cli.decisions import report
from solvers.cli.saving import kept_current
from solvers.cli.terminal import (
    bound_text,
    how_to_repeat,
    progress_bar,
    show,
    volume_text,
    write_json,
)
from solvers.reach import Reach
from solvers.running.budget import DEFAULT_SECONDS, Budget
from solvers.seroaise import SEROAISE
from solvers.tubes.first_tree import is_within

logger = logging.getLogger(__name__)

Certified = TypeVar("Certified", bound=CertifiedSet)

_SUMMARY_SAMPLES = 100, 600, 4000
"""The sizes of the samples in turn. They tell a share to about 5, 2 and 1 in a hundred."""

_SUMMARY_SECONDS = 2.0
"""The simulation for the summary ends then, so that it adds little to the time limit."""


def roa(arguments: Namespace) -> None:
    """Certify a region of attraction: an invariant set in which every solution converges."""
    problem, start = _prepared(arguments, loses=(Basin,))
    if problem.target is not None:
        raise InputError(
            "a region of attraction cannot be combined with a target: certify a basin instead, "
            "with `pwageom basin`"
        )
    _certify(arguments, problem, start, _method(arguments, problem).run, attracted=True)


def basin(arguments: Namespace) -> bool:
    """Certify states from which every solution converges, which need not form an invariant set."""
    problem, start = _prepared(arguments, loses=())
    required = _required(arguments, problem)
    if isinstance(start, Basin) and required is not None and not is_within(start.tree, required):
        sources.require_outputs(arguments.out, None, [arguments.resume])
    method = Reach(_method(arguments, problem))
    if required is None:
        search = partial(method.run, target=problem.target)
        _certify(arguments, problem, start, search, attracted=True)
        return True
    decide = partial(method.decide, required=required, target=problem.target)
    with _searched(arguments, problem, start, decide) as (decision, seconds):
        decision = replace(
            decision, basin=decision.basin and _saved(decision.basin, problem, arguments)
        )
    if arguments.plot:
        sources.write_picture(decision, arguments.plot)
    report(decision, problem.name, seconds, arguments)
    return bool(decision)


def _required(arguments: Namespace, problem: Problem) -> Cell | None:
    """The flag's box takes the place of the problem's set."""
    try:
        return Cell.box(*arguments.require) if arguments.require else problem.required
    except InputError as error:
        raise InputError(f"--require: {error}") from None


def invariant(arguments: Namespace) -> None:
    """Certify an invariant set, under the problem's disturbance if it has one."""
    problem, start = _prepared(arguments, loses=(Basin, RegionOfAttraction))
    if problem.target is not None:
        logger.warning("The problem's target plays no part here: `pwageom basin` certifies it.")
    search = _method(arguments, problem).invariant_set.run
    _certify(arguments, problem, start, search, attracted=False)


def _prepared(arguments: Namespace, loses: tuple[type, ...]) -> tuple[Problem, CertifiedSet | None]:
    """The problem and the start. A start whose proof the result would lose is not overwritten."""
    sources.require_outputs(arguments.out, arguments.plot, [arguments.problem])
    problem, start = _problem_and_start(arguments)
    if isinstance(start, loses):
        sources.require_outputs(arguments.out, None, [arguments.resume])
    return problem, start


def _method(arguments: Namespace, problem: Problem) -> SEROAISE:
    method = SEROAISE.paper() if arguments.method == "paper" else SEROAISE()
    return method.avoiding(problem.unsafe)


def _certify(
    arguments: Namespace,
    problem: Problem,
    start: CertifiedSet | None,
    search: Callable[..., CertifiedSet],
    attracted: bool,
) -> None:
    if problem.required is not None:
        logger.warning("The problem's required set plays no part here: `pwageom basin` decides it.")
    with _searched(arguments, problem, start, search) as (result, seconds):
        result = _saved(result, problem, arguments)
    if arguments.plot:
        sources.write_picture(result, arguments.plot)
    _summarise(result, seconds, arguments, attracted)


@contextmanager
def _searched(
    arguments: Namespace, problem: Problem, start: CertifiedSet | None, search: Callable[..., Any]
) -> Iterator[tuple[Any, float]]:
    """A search's result and its seconds. Ctrl-C then waits until the block has saved it."""
    is_counted = arguments.iterations or arguments.stop_at
    seconds = arguments.time_limit or (None if is_counted else DEFAULT_SECONDS)
    hint = problem.equilibrium if start is None or start.equilibrium is None else None
    with ExitStack() as until_saved:
        executor = until_saved.enter_context(dask_executor(arguments.dask))
        clock = Budget()
        with (
            progress_bar(seconds or DEFAULT_SECONDS, lambda: clock.elapsed) as show_volume,
            kept_current(arguments.out, problem.name) as save,
        ):

            def progress(result: CertifiedSet) -> None:
                show_volume(result)
                save(result)

            result = search(
                problem.field,
                equilibrium=arguments.equilibrium or hint,
                start=start,
                time_limit=seconds,
                iterations=arguments.iterations,
                progress=progress,
                stop_at=arguments.stop_at,
                executor=executor,
            )
            until_saved.enter_context(interrupts_deferred())
        yield result, clock.elapsed


def _saved(result: Certified, problem: Problem, arguments: Namespace) -> Certified:
    """A result under the problem's name, which is saved if that is asked for."""
    result = replace(result, name=problem.name)
    if arguments.out:
        result.save(arguments.out)
    return result


def _problem_and_start(arguments: Namespace) -> tuple[Problem, CertifiedSet | None]:
    problem = sources.read_problem(arguments.problem, arguments) if arguments.problem else None
    if problem is None:
        sources.require_no_model_flags(arguments)
        problem = load_example(arguments.example) if arguments.example else None
    if arguments.resume is None:
        if problem is None:
            raise InputError("give a problem file, --example NAME or --resume FILE")
        return problem, None
    start = sources.read_checked(arguments.resume, arguments)
    if not isinstance(start, CertifiedSet):
        raise InputError(f"{arguments.resume} is about no set, so there is nothing to grow")
    target = start.target if isinstance(start, Basin) else None
    model = problem and replace(problem, required=None, target=target and problem.target)
    if model is not None and (difference := mismatch(start, model)):
        raise InputError(f"{arguments.resume} is about another problem: {difference}")
    return problem or Problem(start.name, start.field, unsafe=start.avoided, target=target), start


def _summarise(result: CertifiedSet, seconds: float, arguments: Namespace, attracted: bool) -> None:
    field, staying = result.field, SimulatedBasin(result.field, None, result.avoided)
    simulated = SimulatedBasin.of(result) if attracted else staying
    center, target = simulated.equilibrium, simulated.target
    share = _estimated_share(result, simulated)
    if advice := _advice(result, share):
        logger.warning(advice)
    core = result.core.volume if isinstance(result, Basin) else None
    if arguments.json:
        history = [
            {"cells": s.cells, "volume": s.volume, "seconds": s.seconds} for s in result.history
        ]
        summary = {
            "status": "certified",
            "kind": result.kind,
            "name": result.name,
            "claim": result.claim,
            "equilibrium": None if center is None else center.tolist(),
            "target": target and describe_cell(target),
            "volume": result.volume,
            "volume_error": result.volume_error,
            "core_volume": core,
            "estimated_share": share,
            "seconds": seconds,
            "history": history,
            "set_number": result.set_number,
            "notes": arguments.notes.messages,
            "certificate": arguments.out,
        }
        write_json(summary)
        return
    volume = volume_text(result.volume, result.volume_error)
    whole = "basin" if attracted else "states that stay in the domain"
    show(
        Certified=result.name or "yes",
        Equilibrium=None if center is None else ", ".join(f"{x:.6g}" for x in center),
        Volume=f"{volume}, {percent(result.volume / field.domain.volume)} of the domain",
        Share="not estimated, since the model is too slow to simulate"
        if share is None
        else f"{percent(share)} of the simulated {whole} (an estimate)",
        Core=None if core is None else f"{percent(core / result.volume)} of the set",
        Bound=bound_text(field, target),
        Proved=result.claim,
        Time=f"{seconds:.1f} s",
        Repeat=how_to_repeat(result),
        Certificate=arguments.out or "not saved; pass --out FILE to keep it",
        Picture=arguments.plot,
    )


def _estimated_share(result: CertifiedSet, simulated: SimulatedBasin) -> float | None:
    """By the largest sample that can be simulated in a moment; None if even the first cannot."""
    share, clock = None, Budget()
    with suppress(OutOfTime), deadline(lambda: clock.elapsed > _SUMMARY_SECONDS):
        for samples in _SUMMARY_SAMPLES:
            share = result.volume / simulated.volume(result, samples)
    return share


def _advice(result: CertifiedSet, share: float | None) -> str | None:
    """What to try next. For a region of attraction, the search has said which stage stopped it."""
    if share is None or share >= GOOD_SHARE:
        return None
    if isinstance(result, Basin):
        return (
            "The tubes stopped short of the basin. Allow more time or resume; with many states, "
            "take a domain around the part that matters."
        )
    if isinstance(result, RegionOfAttraction):
        return "If the set need not be invariant, `pwageom basin` usually certifies more."
    return "The invariant set stopped short. Allow more time, or resume."
