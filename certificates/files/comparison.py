"""Whether a certificate is about a given problem."""

import json
import logging
from dataclasses import replace

import numpy as np

from certificates.barrier import BarrierFunction
from certificates.basin import Basin, covers
from certificates.certificate import Certificate, restated
from certificates.checker.equilibrium import MAX_SHIFT
from certificates.contracting import ContractingCore
from certificates.cores import Core
from pwageom import Cell, Field, Problem
from pwageom.arrays import Floats
from pwageom.dynamics.field import LOOP_KEYS
from pwageom.files.problem import read_like
from pwageom.misuse import explains_misuse
from pwageom.models import Circuit, Pieces, local_width

logger = logging.getLogger(__name__)


@explains_misuse
def mismatch(certificate: Certificate, problem: Problem) -> str | None:
    """How a certificate's model differs from a problem's; None if it does not.

    Spacing and the names of terms do not count. The states' names do, as they choose the columns
    of a table of points, and so does the equilibrium if the problem names one. Two models that
    are equal but built differently do differ. Which turn of an angle a domain gives does not count.
    If the problem has a required set, the certificate must claim convergence and hold that set;
    that answer counts once the certificate has passed its check. The parameters, the signals, the
    sampling and any target of the problem must be the same too.

    A certificate whose decimals are rounded is about a problem with exact ones only if its proof
    also holds for those, so it is checked on the problem's own model.
    """
    ours, angles = certificate.field, problem.field.angles
    if not np.array_equal(ours.angles.periods, angles.periods) and (ours.angles or angles):
        return "the angles differ"
    if angles and angles.is_same_space(ours.angles):
        problem = replace(problem, field=problem.field.on_turns(ours.domain))
    theirs = read_like(problem.field, ours)
    if not _same_cell(ours.domain, theirs.domain):
        return "the domains differ"
    if ours.time is not theirs.time:
        return f"the certificate is in {ours.time.name} time, and the problem is not"
    if difference := _running_differs(ours, theirs):
        return difference
    if not _same_dynamics(ours, theirs):
        return "the dynamics differ"
    if ours.states != theirs.states:
        names = f"{ours.states} in the certificate, {theirs.states} in the problem"
        return f"the states differ: {names}"
    if difference := _target_differs(certificate, problem):
        return difference
    rival = _nearer_equilibrium(certificate, problem)
    if rival is not None:
        return f"the equilibria differ: the problem aims for the one at {rival.tolist()}"
    if not np.array_equal(np.asarray(ours.disturbance), np.asarray(theirs.disturbance)):
        return "the disturbances differ"
    # Solutions may leave other sets, as they may after a goal, and then meet a cell beside them.
    avoided = certificate.avoided if isinstance(certificate, BarrierFunction | Core | Basin) else ()
    for number, cell in enumerate(problem.unsafe):
        if not any(_same_cell(cell, other) for other in avoided):
            return f"the certificate does not claim to avoid unsafe cell {number} for all time"
    if problem.required is not None:
        if not isinstance(certificate, Basin | Core):
            return "the required set must converge, and the certificate does not claim convergence"
        if not _holds(certificate, problem.required):
            return "the certified set is not proved to hold all of the required set"
    return None if _same_dynamics(ours, problem.field) else _rounding(certificate, problem)


def _running_differs(ours: Field, theirs: Field) -> str | None:
    for key in LOOP_KEYS:
        own, other = (json.dumps(_without_terms(each, key)) for each in (ours, theirs))
        if own != other:
            verb = "differs" if key == "sampling" else "differ"
            return f"the {key} {verb}: {own[:300]} in the certificate, {other[:300]} in the problem"
    return None


def _without_terms(field: Field, key: str) -> object:
    """An entry of a field's description. The terms of its updates are compared as circuits."""
    stated = field.model.description.get(key, "none")
    if key == "sampling" and "updates" in stated:
        stated["updates"] = [*stated["updates"]]
    return stated


def _target_differs(certificate: Certificate, problem: Problem) -> str | None:
    """A problem with signals and no target asks for a bound, and so takes any target."""
    core = getattr(certificate, "core", certificate)
    claimed, wanted = core.claimed_target if isinstance(core, Core) else None, problem.target
    if claimed is None:
        return None if wanted is None else "the certificate does not claim the problem's target"
    if wanted is not None:
        return None if _same_cell(claimed, wanted) else "the targets differ"
    if problem.field.loop and problem.field.loop.signals:
        return None
    return "the certificate claims a target, and the problem asks for convergence"


def _same_dynamics(ours: Field, theirs: Field) -> bool:
    has_same_law = not (ours.hold and theirs.hold) or _same_model(ours.hold.law, theirs.hold.law)
    plants = (each.loop.plant if each.loop else each.ideal_model for each in (ours, theirs))
    return has_same_law and _same_model(*plants)


def _holds(certificate: Basin | Core, required: Cell) -> bool:
    copies = certificate.field.angles.in_every_turn([required])
    if isinstance(certificate, Core):
        return any(covers(certificate, None, each) for each in copies)
    is_claimed = certificate.required is not None and _same_cell(certificate.required, required)
    return is_claimed or any(map(certificate.covers, copies))


def _rounding(certificate: Certificate, problem: Problem) -> str | None:
    """Why a proof for rounded decimals is none for the problem's exact ones; None if it is."""
    difference = "the certificate's decimals are rounded to floats, and the problem's are exact"
    if not (verdict := restated(certificate, problem.field).check()):
        return f'{difference}. For those, {verdict}. Search again, or state decimals = "rounded"'
    logger.warning("%s. Its proof was checked for the exact ones too.", difference.capitalize())
    return None


def _nearer_equilibrium(certificate: Certificate, problem: Problem) -> Floats | None:
    """Another stable equilibrium than the certificate's, that is nearer to the problem's hint."""
    core, hint = getattr(certificate, "core", certificate), problem.equilibrium
    ours = core.equilibrium if isinstance(core, Core) else certificate.equilibrium
    target = None if ours is None or hint is None else problem.field.stable_equilibrium(hint)
    if ours is None or hint is None or target is None:
        return None
    offset = problem.field.angles.offsets
    if isinstance(core, ContractingCore):
        return None if core.is_around(target) else target
    same = np.abs(offset(target, ours)) <= MAX_SHIFT * local_width(problem.field.extent, ours)
    nearer = np.linalg.norm(offset(target, hint)) <= np.linalg.norm(offset(ours, hint))
    return target if nearer and not same.all() else None


def _same_cell(first: Cell, second: Cell) -> bool:
    return {*map(tuple, first.constraints)} == {*map(tuple, second.constraints)}


def _same_model(first: Circuit | Pieces, second: Circuit | Pieces) -> bool:
    if isinstance(first, Pieces) or isinstance(second, Pieces):
        return first.description == second.description
    return len(first.stages) == len(second.stages) and all(
        (a.sources, a.operation, a.parameter) == (b.sources, b.operation, b.parameter)
        and np.array_equal(a.table, b.table)
        for a, b in zip(first.stages, second.stages, strict=True)
    )
