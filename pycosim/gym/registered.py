"""The registered tasks, as settings of FMUEnv."""

from typing import Any

TASKS: dict[str, dict[str, Any]] = {
    # The four-tank task of PC-Gym (Bloor and co-authors).
    "pycosim/QuadrupleTank-v0": {
        "model": "Tanks.Systems.QuadrupleTank",
        "step": 1000 / 60,
        "steps": 59,
        "actions": {"v1": (0, 10), "v2": (0, 10)},
        "observations": dict.fromkeys(("h1", "h2", "h3", "h4"), (0, 0.6)),
        "setpoints": {"h3": [0.5] * 30 + [0.1] * 30, "h4": [0.2] * 30 + [0.3] * 30},
        "state": ("h1_start", "h2_start", "h3_start", "h4_start"),
        "tolerance": 3e-5,  # a few micrometres, like PC-Gym's own integrator
    },
    "pycosim/TwoTank-v0": {
        "model": "Tanks.Systems.TwoTank",
        "step": 1.0,
        "steps": 200,
        "actions": {"u": (0, 5)},
        "observations": dict.fromkeys(("h1", "h2"), (0, 0.8)),
        "setpoints": {"h2": 0.15},
        "constraints": {"h1": (None, 0.8), "h2": (None, 0.8)},
        "constraint_penalty": 10.0,
        "state": ("h1_start", "h2_start"),
        "tolerance": 1e-6,
    },
    "pycosim/ThreeTank-v0": {
        "model": "Tanks.Systems.ThreeTank",
        "step": 5.0,
        "steps": 300,
        "actions": {"Q1": (0, 1e-4), "Q2": (0, 1e-4)},
        "observations": dict.fromkeys(("h1", "h2", "h3"), (0, 0.6)),
        "setpoints": {"h1": [0.15] * 100 + [0.3] * 100 + [0.25], "h2": [0.1] * 100 + [0.2] * 100 + [0.15]},
        "constraints": dict.fromkeys(("h1", "h2", "h3"), (None, 0.6)),
        "constraint_penalty": 100.0,
        "state": ("h1_start", "h2_start", "h3_start"),
        "tolerance": 1e-6,
    },
}
