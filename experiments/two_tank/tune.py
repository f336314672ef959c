"""Tunes the PID behind a noisy sensor, for valves that may be 20 % off, and compares it with the source's gains."""

from pathlib import Path

import pandas as pd

import pycosim

SCENARIO = Path(__file__).with_name("scenario.toml")
OUT = Path("results/two_tank_tuning")
PID = "components.pid.parameters"

areas = pycosim.Dynamics("Tanks.Systems.TwoTank").parameters
tuning = pycosim.tune(
    SCENARIO,
    OUT,
    regime="noisy",
    minimize="iae",
    vary={f"{PID}.kp": (25, 3200), f"{PID}.ti": (5, 640), f"{PID}.td": (0, 10)},
    require=["phase_margin>=45", "effort<=300"],
    corners={f"components.plant.parameters.{name}": [0.8 * areas[name], 1.2 * areas[name]] for name in ("a1", "a2")},
    budget=300,
)

columns = {
    "source": tuning.info["before"]["values"] | tuning.before,
    "tuned": tuning.best | tuning.metrics,
}
table = pd.DataFrame(columns).rename(index=lambda name: name.removeprefix(f"{PID}."))
print(f"Status: {tuning.status}. Each metric is that of its worst of the four corners of the valves.")
print(
    table.loc[["kp", "ti", "td", "iae", "effort", "phase_margin"]].to_string(float_format="{:.4g}".format, na_rep="-")
)
print("kp is in V/m, ti and td in s, the IAE in m·s, the effort in V and the phase margin in degrees.")
print(f"Before and after: {OUT / 'tune.png'} and {OUT / 'report.html'}")
