"""Runs the three-tank regimes, and reports the cost of Euler's method and how the leak is detected."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pycosim

SCENARIO = Path(__file__).with_name("scenario.toml")
OUT = Path("results/three_tank")
LEAK_OPENS = 1250

regimes = [name for name in pycosim.Scenario(SCENARIO).regimes if name != "by_hand"]  # which is for the live page
results = {name: pycosim.Scenario(SCENARIO, name).run() for name in regimes}
for name, result in results.items():
    result.save(OUT / name)
print(
    pd.DataFrame({name: result.metrics for name, result in results.items()}).T.to_string(
        float_format="{:.4f}".format, na_rep="-"
    )
)

levels = ["plant.h1", "plant.h2", "plant.h3"]
exact = pycosim.Scenario(SCENARIO, "open_loop", {"components.plant.solver": False, "limits.plant.h1": False}).run()
gap = results["open_loop"].frame[levels] - exact.frame[levels]
print(f"\nIn the open loop, Euler at 1 s is at most {1000 * gap.abs().max().max():.2f} mm from the exact solution.")
(1000 * gap).plot(xlabel="time (s)", ylabel="Euler at 1 s minus the exact level (mm)", grid=True)
plt.savefig(OUT / "euler_error.png", dpi=110, bbox_inches="tight")


def alarm_times(seed: int) -> tuple[float | None, float | None]:
    """When the alarm comes with the leak, and without it. The two runs share the time before the leak opens."""
    with pycosim.Scenario(SCENARIO, "leak", {"simulation.seed": seed}).start() as simulation:
        simulation.advance_to(LEAK_OPENS - 1)
        before_the_leak = simulation.save_state()
        simulation.advance_to(LEAK_OPENS + 50)
        with_leak = simulation.result().info["blocks"]["watch"]["alarm_time"]

        simulation.restore_state(before_the_leak)
        simulation.set("leak.after", 0.0)
        simulation.advance_to(results["leak"].time[-1])
        return with_leak, simulation.result().info["blocks"]["watch"]["alarm_time"]


with_leak, without_leak = np.array([alarm_times(seed) for seed in range(100)], dtype=float).T
delays = with_leak - LEAK_OPENS
false_alarms = np.isfinite(without_leak).sum()
print(f"Over 100 noise seeds the alarm comes {delays.min():.0f} to {delays.max():.0f} s after the leak opens.")
print(f"False alarms over 100 seeds with no leak: {false_alarms}")
print(f"Plots: {OUT}/*/plot.png and {OUT}/euler_error.png")
