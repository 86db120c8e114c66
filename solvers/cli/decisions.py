"""What the command says of a required set."""

from argparse import Namespace

import numpy as np

from pwageom.arrays import Floats
from pwageom.files.problem import describe_cell
from solvers.aims.decision import Decision
from solvers.aims.shortfall import percent
from solvers.cli.terminal import bound_text, how_to_repeat, show, write_json
from solvers.tubes.first_tree import touches_wall


def report(decision: Decision, name: str, seconds: float, arguments: Namespace) -> None:
    """Print the answer with its evidence, as text or as JSON."""
    basin, failure, center = decision.basin, decision.counterexample, decision.aim.equilibrium
    saved = arguments.out if basin is not None else None
    target = decision.aim.target if basin is None else basin.target
    is_open = decision.answer == "undecided"
    if arguments.json:
        left = {"share": decision.left_share, **_bounds(decision.left)} if is_open else None
        summary = {
            "status": "certified" if decision else "not certified",
            "required": decision.answer,
            "reason": None if decision else _reason(decision),
            "counterexample": failure and failure.state.tolist(),
            "left": left,
            "kind": basin and basin.kind,
            "name": name,
            "claim": basin and basin.claim,
            "equilibrium": None if center is None else center.tolist(),
            "target": target and describe_cell(target),
            "seconds": seconds,
            "set_number": basin and basin.set_number,
            "notes": arguments.notes.messages,
            "certificate": saved,
        }
        write_json(summary)
        return
    if saved and not decision:
        saved = f"{saved}, of only the part that is proved"
    show(
        Required=decision.answer,
        Equilibrium=None if center is None else _text(center),
        Bound=bound_text(decision.aim.field, target) if decision else None,
        Proved=basin.claim if basin and decision else None,
        Reason=None if decision else _reason(decision),
        Time=f"{seconds:.1f} s",
        Repeat=basin and how_to_repeat(basin),
        Certificate=saved or ("not saved; pass --out FILE to keep it" if decision else None),
        Picture=arguments.plot or ("pass --plot IMAGE to see it" if failure else None),
    )


def _reason(decision: Decision) -> str:
    """Why a set is not proved, and what to do next."""
    if failure := decision.counterexample:
        return f"In simulation, the solution from {failure.state.tolist()} {failure.reason}."
    if len(decision.left):
        lower, upper = map(_text, _bounds(decision.left).values())
        share = percent(decision.left_share)
        left = f"About {share} of the set is left, within the box from ({lower}) to ({upper})."
    else:
        left = "What is left of the set is too thin for a sample to find."
    if touches_wall(decision.aim.field, decision.required):
        return f"{left} No tube can start on the domain's boundary: widen the domain."
    return f"{left} Simulation found no counterexample. Allow more time or resume, or require less."


def _bounds(points: Floats) -> dict[str, list[float]]:
    return {"lower": points.min(0).tolist(), "upper": points.max(0).tolist()} if len(points) else {}


def _text(point: Floats | list[float]) -> str:
    return ", ".join(f"{x:.6g}" for x in np.asarray(point))
