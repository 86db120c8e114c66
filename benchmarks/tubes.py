"""The time to the basin that release 2.0.0 reaches, and where that time goes.

The release is taken from the repository's history. Each side runs in a process of its own, since
the two have the same packages. This file is also their program, so its imports wait until then.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "aa9d342"
PLANTS = [
    "van-der-pol",
    "textbook/swing-equation",
    "textbook/flux-decay-generator",
    "textbook/goodwin-loop",
    "textbook/ball-and-beam",
    "nonlinear-cart-pole",
    "three-machines",
    "plants/lane-keeping",
]

SECONDS = 10.0
"""The release has this long from scratch, and again with tubes alone. We have as long at most."""

MOST_SHARE, SAMPLES = 0.95, 4000
"""The share to reach is the release's last, but at most this: sampled volumes blur the rest."""

CORE_SECONDS = 2.0
"""For tubes alone, both sides resume the basin that the release finds in this time."""

PARTS = "kept steps", "failed steps", "simulation", "check", "Python"


def release_side(plant: str, start: str) -> dict[str, Any]:
    """The basin's volume, and the release's time and volume for each run. It saves the start."""
    from pwageom import load_problem
    from solvers import Reach, SimulatedBasin

    problem = load_problem(plant)
    field, hint = problem.field, problem.equilibrium
    first = Reach().run(field, equilibrium=hint, time_limit=CORE_SECONDS)
    first.save(start)
    in_basin = SimulatedBasin(field, first.equilibrium).volume(first, SAMPLES)
    enough = MOST_SHARE * in_basin
    whole, alone = curve(field, enough, equilibrium=hint), curve(field, enough, start=first)
    runs = {"whole": whole[-1], "alone": alone[-1]}
    return {"basin": in_basin} | {
        run: (t, min(volume, enough)) for run, (t, volume) in runs.items()
    }


def our_side(plant: str, start: str, whole: str, alone: str) -> dict[str, Any]:
    """Our seconds to those volumes, and the shares of the time that tubes alone spend."""
    from certificates import load_certificate
    from pwageom import load_problem

    problem, first = load_problem(plant), load_certificate(start)
    from_scratch = curve(problem.field, float(whole), equilibrium=problem.equilibrium)
    spent = timed_parts()
    resumed = curve(problem.field, float(alone), start=first)
    spent["Python"] = resumed[-1][0] - sum(spent.values())
    return {
        "whole": seconds_to(from_scratch, float(whole)),
        "alone": seconds_to(resumed, float(alone)),
        "parts": [spent[name] / resumed[-1][0] for name in PARTS],
    }


def curve(field: Any, enough: float, **options: Any) -> list[tuple[float, float]]:
    """The times and volumes of a search's results, which ends early at a volume."""
    from solvers import Budget, Reach

    clock, results = Budget(), []

    def note(basin: Any) -> None:
        if not results or basin.volume > results[-1][1]:
            results.append((clock.elapsed, basin.volume))
        if basin.volume >= enough:
            raise KeyboardInterrupt

    Reach().run(field, time_limit=SECONDS, progress=note, **options)
    return results


def seconds_to(results: list[tuple[float, float]], volume: float) -> float:
    """When a volume was first checked; the whole limit if it never was."""
    return next((seconds for seconds, own in results if own >= volume), SECONDS)


def timed_parts() -> defaultdict[str, float]:
    """From now on, add up the seconds of each part of the search for cells."""
    from solvers.startup import search_clock
    from solvers.tubes import growth
    from solvers.tubes.batches import Batches

    spent: defaultdict[str, float] = defaultdict(float)

    def watch(owner: Any, name: str, shares: Callable[[Any], dict[str, float]]) -> None:
        original = getattr(owner, name)

        def timed(*arguments: Any) -> Any:
            began, result = search_clock(), original(*arguments)
            seconds = search_clock() - began
            for part, share in shares(result).items():
                spent[part] += share * seconds
            return result

        setattr(owner, name, timed)

    def by_steps(found: Any) -> dict[str, float]:
        kept = found.counts.sum() / max(found.tries.sum(), 1)
        return {"kept steps": kept, "failed steps": 1 - kept}

    watch(Batches, "_attempts", by_steps)
    watch(Batches, "_forecast", lambda _: {"simulation": 1})
    watch(growth, "check_tubes", lambda _: {"check": 1})
    return spent


def in_process(source: Path, side: str, *arguments: object) -> dict[str, Any]:
    """Run one side on the packages in a folder."""
    command = [sys.executable, __file__, side, *map(str, arguments)]
    environment = {**os.environ, "PYTHONPATH": str(source)}
    done = subprocess.run(command, env=environment, check=True, capture_output=True, text=True)
    return json.loads(done.stdout)


def main() -> None:
    """Print a row for each plant, and the geometric means of the ratios."""
    ratios: dict[str, list[float]] = {"whole": [], "alone": []}
    columns = " | ".join(["Share, %", "2.0.0, s", "Now, s", "Ratio"] * 2)
    print(f"| Plant | {columns} | {' | '.join(PARTS)} |\n|{' --- |' * (9 + len(PARTS))}")
    with tempfile.TemporaryDirectory() as scratch:
        release, start = Path(scratch), Path(scratch, "start.cert")
        archive = subprocess.run(
            ["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True
        )
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=release, check=True)
        for name in PLANTS:
            plant = ROOT / "pwageom" / "examples" / f"{name}.toml"
            theirs = in_process(release, "release", plant, start)
            ours = in_process(ROOT, "ours", plant, start, *(theirs[run][1] for run in ratios))
            row = [plant.stem]
            for run, found in ratios.items():
                seconds, volume = theirs[run]
                found.append(seconds / ours[run])
                row += [
                    f"{x:.1f}"
                    for x in (100 * volume / theirs["basin"], seconds, ours[run], found[-1])
                ]
            print(f"| {' | '.join([*row, *(f'{x:.0%}' for x in ours['parts'])])} |", flush=True)
    means = (f"| | | | {statistics.geometric_mean(found):.1f} " for found in ratios.values())
    print(f"| **geometric mean** {''.join(means)}|{' |' * len(PARTS)}")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps({"release": release_side, "ours": our_side}[sys.argv[1]](*sys.argv[2:])))
    else:
        main()
