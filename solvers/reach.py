"""The search for a basin: a core, and then cells that reach it."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

from numpy.typing import ArrayLike

from certificates import Basin, CertifiedSet, RegionOfAttraction, mismatch
from certificates.basin import covers
from certificates.certificate import restated
from certificates.cores import CoreWithOwnProof
from pwageom import Cell, Field, InputError, NotCertifiedError, Problem
from pwageom.arrays import Floats
from pwageom.misuse import explains_misuse
from solvers.aims.counterexample import Counterexample, counterexample_among, first_suspects
from solvers.aims.decision import Decision
from solvers.aims.feasibility import aim_of_loop, aim_of_target, what_to_try
from solvers.aims.simulated_basin import SimulatedBasin
from solvers.loop_basins import bare_basin, basins_around, following, tubes_into
from solvers.loop_cores import own_core
from solvers.running.budget import DEFAULT_SECONDS, Budget, with_own_count
from solvers.running.record import SearchRecord
from solvers.running.schedule import Round, Strategy, scheduled
from solvers.seroaise import SEROAISE
from solvers.tubes.batches import Setting
from solvers.tubes.first_tree import first_tree, is_within, require_suitable
from solvers.tubes.growth import TubeGrowth, prepare_tubes
from solvers.tubes.splitting import ErrorSplit, SplitRule

logger = logging.getLogger(__name__)


class _RefutedError(Exception):
    """Ends all strategies, once simulation has found a counterexample."""

    def __init__(self, counterexample: Counterexample) -> None:
        self.counterexample = counterexample


@explains_misuse
@dataclass(frozen=True)
class Reach:
    """Finds most of the basin, by carrying cells along the motion into a core. It needs no tuning.

    Attributes
    ----------
    core
        Finds the core. Its strategies and the tubes take turns, by what each gains. With a
        target, parameters or sampling, the core has a search of its own, and this gives only the
        unsafe cells.
    split
        Chooses where to halve a cell whose tube fails.
    """

    core: SEROAISE = SEROAISE()  # noqa: RUF009
    split: SplitRule = ErrorSplit()  # noqa: RUF009

    def avoiding(self, unsafe: Sequence[Cell]) -> "Reach":
        """The same method, for solutions that stay out of these cells."""
        return replace(self, core=self.core.avoiding(unsafe))

    def run(
        self,
        field: Field,
        *,
        equilibrium: ArrayLike | None = None,
        start: CertifiedSet | None = None,
        time_limit: float | None = DEFAULT_SECONDS,
        iterations: int | None = None,
        progress: Callable[[Basin], object] | None = None,
        executor: Executor | None = None,
        target: Cell | None = None,
        stop_at: int | None = None,
    ) -> Basin:
        """The largest basin that is checked within the limits, or before Ctrl-C.

        The arguments are those of `SEROAISE.run`, and these.

        Parameters
        ----------
        start
            A `Basin` keeps its core and gains cells. Any other set is grown into the core.
        iterations
            An iteration of the tubes doubles the number of cells.
        target
            A set that solutions should be in from some time on, in place of the equilibrium. By
            default it is the start's, if that has one. Otherwise, under signals, a small one is
            found.
        """
        require_suitable(field)
        prepare_tubes()
        budget = Budget(time_limit, iterations)
        record: SearchRecord[Basin] = SearchRecord(budget, progress, stop_at)
        with record.searching(start, executor):
            aim, start = self._bounded(self._aim(field, equilibrium, target, start), start, budget)
            setting = Setting(aim, self.split)
            for basin in self._basins(setting, start, record, budget):
                # More cells make a larger set, whatever its sampled volume says.
                has_same_core = record.best is not None and basin.core is record.best.core
                if (has_same_core and len(basin.tree.claimed)) or record.is_beaten_by(basin):
                    record.advance_to(basin)
        if record.best is not None and not record.best.volume:
            raise NotCertifiedError(
                "no state was proved for all values of the parameters within the limits: allow "
                "more time, or narrow their ranges"
            )
        if record.best is None:
            reason = "no region of attraction was found for the core within the limits"
            raise NotCertifiedError(f"{reason}. {what_to_try(setting.basin)}")
        return _with_core_history(record.result())

    def decide(
        self,
        field: Field,
        required: Cell,
        *,
        equilibrium: ArrayLike | None = None,
        start: CertifiedSet | None = None,
        time_limit: float | None = DEFAULT_SECONDS,
        iterations: int | None = None,
        progress: Callable[[Basin], object] | None = None,
        executor: Executor | None = None,
        target: Cell | None = None,
        stop_at: int | None = None,
    ) -> Decision:
        """Whether every state of a required set converges. It stops as soon as that is known.

        The other arguments are those of `run`. A start keeps its cells if it is from a decision
        about the same set, or holds that set already.

        Raises
        ------
        NotCertifiedError
            If there is no stable equilibrium to converge to.
        """
        require_suitable(field, required)
        prepare_tubes()
        budget = Budget(time_limit, iterations)
        record: SearchRecord[Basin] = SearchRecord(budget, progress, stop_at)
        with record.searching(start, executor):
            aim, start = self._bounded(self._aim(field, equilibrium, target, start), start, budget)
        counterexample = None
        require_suitable(aim.field, required)  # It may have other turns of the angles.

        def examine(suspects: Floats) -> None:
            if found := counterexample_among(aim, suspects):
                raise _RefutedError(found)

        try:
            with record.searching(start, executor):
                examine(first_suspects(aim, required))
                setting = Setting(replace(aim, required=required), self.split, required, examine)
                for basin in self._basins(setting, start, record, budget):
                    has_cells = record.best is not None and len(record.best.tree.claimed)
                    if len(basin.tree.claimed) or basin.required is required:
                        record.advance_to(basin)
                    elif not has_cells:
                        record.keep(basin)
                    if basin.required is required:
                        break
        except _RefutedError as refutation:
            counterexample = refutation.counterexample
        except NotCertifiedError as refusal:
            logger.warning("No core was found: %s.", refusal)
        proved = record.best and _with_core_history(record.result())
        return Decision(aim, required, proved, counterexample)

    def _aim(
        self, field: Field, hint: ArrayLike | None, target: Cell | None, start: CertifiedSet | None
    ) -> SimulatedBasin:
        """The basin to aim for. Raises `NotCertifiedError` if there plainly is none."""
        if target is None and isinstance(start, Basin):
            target = start.target
        if target is None and field.loop is None:
            return self.core.target(field, hint, start)
        if start is not None and not isinstance(getattr(start, "core", None), CoreWithOwnProof):
            raise InputError("the start must be a basin of the same target, parameters and hold")
        unsafe = self.core.invariant_set.basin(field, None).unsafe
        if target is None:
            return aim_of_loop(field, hint, unsafe, start)
        return aim_of_target(field, target, unsafe, start)

    def _bounded(
        self, aim: SimulatedBasin, start: CertifiedSet | None, budget: Budget
    ) -> tuple[SimulatedBasin, CertifiedSet | None]:
        """Under signals with no target, find one. Its core then becomes the start."""
        if aim.target or not aim.field.has_signals:
            return aim, start
        core = own_core(Setting(aim, self.split), budget)
        aim = replace(aim, equilibrium=None, target=core.claimed_target)
        return aim, bare_basin(aim, core)

    def _basins(
        self, setting: Setting, start: CertifiedSet | None, record: SearchRecord, budget: Budget
    ) -> Iterator[Basin]:
        required = setting.required
        if isinstance(start, Basin):
            start = _checked(start, setting)
            if required is not None and start.covers(required):
                return iter([replace(start, required=required)])
            if required is None or is_within(start.tree, required):
                return _resumed(start, setting, budget)
        if setting.basin.goal:
            core = start.core if isinstance(start, Basin) else own_core(setting, budget)
            return basins_around(core, setting, budget)
        return scheduled(self._strategies(setting, start, record), budget)

    def _strategies(
        self, setting: Setting, start: CertifiedSet | None, record: SearchRecord
    ) -> list[Strategy[Basin]]:
        """The strategies for a core, which give basins with no cells; and tubes into the best."""
        cores: list[RegionOfAttraction] = []
        aim, required = setting.basin, setting.required
        empty = first_tree(aim)

        def bare(search: Strategy[RegionOfAttraction], budget: Budget) -> Iterator[Round | Basin]:
            for core in search.run(with_own_count(budget)):
                if isinstance(core, Round):
                    yield core
                    continue
                if not cores or core.volume > cores[-1].volume:
                    cores.append(core)
                is_held = required is not None and covers(core, None, required)
                yield Basin(core, empty, required=required if is_held else None)

        searches = self.core.strategies(aim, start, record)
        for_cores = [
            Strategy(partial(bare, each), each.promise, each.hope, each.may_improve)
            for each in searches
        ]
        return [
            *for_cores,
            replace(tubes_into(setting, empty, lambda: cores[-1]), needs_result=True),
        ]


def _checked(start: Basin, setting: Setting) -> Basin:
    """A start, as a checked claim about the very field that is searched."""
    aim = setting.basin
    problem = Problem(start.name, aim.field, aim.equilibrium, aim.unsafe, target=aim.target)
    if difference := mismatch(start, problem):
        raise InputError(f"the start is about another problem: {difference}")
    start = restated(start, aim.field)
    if not (verdict := start.check()):
        raise InputError(f"the start is invalid: {verdict}")
    return start


def _resumed(start: Basin, setting: Setting, budget: Budget) -> Iterator[Basin]:
    """A checked start, and then with more cells. A required set that it claims stays claimed."""
    yield start
    aim = following(SimulatedBasin.of(start), start.core)
    tubes = TubeGrowth(setting._replace(basin=aim), start.core, start.tree)
    for basin in scheduled([Strategy(lambda _: tubes.steps(lambda: start.core))], budget):
        keeps_claim = basin.required is None and start.required and basin.covers(start.required)
        yield replace(basin, required=start.required) if keeps_claim else basin


def _with_core_history(result: Basin) -> Basin:
    history = result.history or result.core.history
    return replace(result, core=replace(result.core, history=history), history=history)
