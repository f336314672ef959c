"""What margins and tuning cost, in runs."""

import numpy as np
from shared import EXPERIMENTS, TWO_TANK
from timing import race

import pycosim
from pycosim.sweep import sweep

PID = "components.pid.parameters"
PI = "components.pi1.parameters"
OVERSHOOT = {"metrics.overshoot": {"kind": "overshoot", "signal": "plant.h2", "reference": "target.y"}}
# A scenario, its overrides, the bounds, and the largest overshoot.
PROBLEMS = {
    "two tanks": (TWO_TANK, {}, {f"{PID}.kp": (25, 3200), f"{PID}.ti": (5, 640)}, None),
    "two tanks, overshoot of 1 %": (TWO_TANK, OVERSHOOT, {f"{PID}.kp": (25, 3200), f"{PID}.ti": (5, 640)}, 1),
    "quadruple tank": (EXPERIMENTS / "quadruple_tank", {}, {f"{PI}.kp": (20, 3000), f"{PI}.ti": (2, 200)}, None),
}
SEEDS = 3


def margins() -> None:
    scenario = pycosim.Scenario(TWO_TANK)
    rivals = {"a run": scenario.run, "its margins at 150 s": lambda: scenario.margins("plant.u", at=150)}
    assert race("The two tanks under PID control", rivals, rounds=11)["its margins at 150 s"].status == "ok"


def tuning() -> None:
    print(f"\nThe lowest IAE of a grid of 50 by 50 gains, and that of tune with each of {SEEDS} seeds")
    for number, (name, (scenario, overrides, bounds, most)) in enumerate(PROBLEMS.items()):
        axes = {key: np.geomspace(low, high, 50) for key, (low, high) in bounds.items()}
        grid = sweep(scenario, f"grid{number}", vary=axes, overrides=overrides).query("status == 'ok'")
        best = (grid if most is None else grid[grid["overshoot"] <= most])["iae"].min()
        print(f"  {name:30}{best:.6g}")
        options = {"vary": bounds, "overrides": overrides, "require": [] if most is None else [f"overshoot<={most}"]}
        for seed in range(SEEDS):
            tuned = pycosim.tune(scenario, f"tuned{number}-{seed}", minimize="iae", seed=seed, **options)
            assert tuned.status == "ok"
            print(f"    {tuned.metrics['iae'] / best:.5f} times that, in {tuned.info['runs']} runs")
