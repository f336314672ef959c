"""Maps the PID's IAE over its gains, and checks the best against errors of ±20 % in the valve areas."""

from pathlib import Path

import numpy as np

import pycosim
from pycosim.sweep import sweep

SCENARIO = Path(__file__).with_name("scenario.toml")
OUT = Path("results/two_tank_tuning")
KP, TI = "components.pid.parameters.kp", "components.pid.parameters.ti"

grid = sweep(
    SCENARIO, OUT / "gains", vary={KP: np.geomspace(25, 3200, 22).round(), TI: np.geomspace(5, 640, 22).round(1)}
)
best = grid.loc[grid["iae"].idxmin()]
print(f"Best of {len(grid)} cases: kp = {best[KP]:g} V/m, ti = {best[TI]:g} s, IAE = {best['iae']:.4f} m·s")

nominal = pycosim.Dynamics("Tanks.Systems.TwoTank").parameters
areas = {f"components.plant.parameters.{name}": nominal[name] * np.linspace(0.8, 1.2, 9) for name in ("a1", "a2")}
for name, gains in {"source": {}, "best": {KP: float(best[KP]), TI: float(best[TI])}}.items():
    cases = sweep(SCENARIO, OUT / f"valves_{name}", vary=areas, overrides=gains)
    failed = (cases["status"] != "ok").sum()
    low, high = cases["iae"].agg(["min", "max"])
    print(f"The {name} gains with ±20 % valves: IAE {low:.3f} to {high:.3f} m·s, {failed} failed")
print(f"Plots: {OUT}/*/plot.png")
