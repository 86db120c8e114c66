"""How long the command takes on inputs that strain its time limit, and in how much memory."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from tables import table

TIME_LIMIT, POINTS = 1, 1_000_000


def pendulum(force: str, **keys: Any) -> dict[str, Any]:
    """A problem in the plane, with this acceleration."""
    dynamics = {"type": "equations", "states": ["a", "v"], "derivatives": ["v", force], **keys}
    return {"domain": {"lower": [-3, -3], "upper": [3, 3]}, "dynamics": dynamics}


def problems() -> dict[str, dict[str, Any]]:
    """Each is slow in another part of the search."""
    torque, weights = "clip(-3*a - 3*v, -1.5, 1.5)", np.random.default_rng(0).normal(size=(5000, 2))
    layers = [
        {"weight": weights.tolist(), "bias": [0] * 5000},
        {"weight": [(weights @ [-3, -3] / 5000).tolist()], "bias": [0]},
    ]
    network = {"layers": layers, "activations": ["tanh", "linear"], "outputs": ["u"]}
    sines = "".join(f" + 1e-5*sin({1 + k / 1000}*a)*v" for k in range(400))
    jumps = "".join(f" + 0.01*sign(a - {k}*0.3)" for k in range(1, 9))
    return {
        "A plain pendulum": pendulum(f"sin(a) + {torque}"),
        "A period of 1e-4": pendulum(
            "sin(a) + u", definitions={"u": torque}, sampling={"period": 1e-4, "held": ["u"]}
        ),
        "Eight jumps": pendulum(f"-a - v{jumps}"),
        "400 sines": pendulum(f"-a - v{sines}"),
        "1 x 5000 tanh": pendulum("sin(a) + u", controller=network),
    }


def measured(*arguments: object) -> tuple[int, str, int]:
    """The status of a command, its seconds, and its peak memory in MB."""
    line, began = [sys.executable, "-m", "solvers.cli", *map(str, arguments)], time.perf_counter()
    process = subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = f"{time.perf_counter() - began:.1f}"
    return os.waitstatus_to_exitcode(status), seconds, usage.ru_maxrss // 1024


def main() -> None:
    """Print a row for each input."""
    with tempfile.TemporaryDirectory() as folder:
        problem, saved, points = (Path(folder, name) for name in ("p.json", "p.cert", "p.csv"))
        measured("basin", "--example", "pendulum", "--time-limit", 2, "--out", saved)
        rows = []
        for name, stated in problems().items():
            problem.write_text(json.dumps(stated))
            rows.append((name, *measured("basin", problem, "--time-limit", TIME_LIMIT)))
        np.savetxt(points, np.random.default_rng(0).uniform(-3, 3, (POINTS, 2)), delimiter=",")
        rows.append(("`check` of a basin", *measured("check", saved)))
        rows.append(("`contains`, a million points", *measured("contains", saved, points)))
    table("Input | Status | Whole process, s | Peak memory, MB", rows)


if __name__ == "__main__":
    main()
