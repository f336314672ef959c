"""Linearises Johansson's two settings, and runs the regimes."""

from pathlib import Path

import numpy as np
import pandas as pd

import pycosim

SCENARIO = Path(__file__).with_name("scenario.toml")
OUT = Path("results/quadruple_tank")
PAPER = {  # its operating levels (m) and voltage
    "minimum_phase": ([0.124, 0.127, 0.018, 0.014], 3.0),
    "nonminimum_phase": ([0.126, 0.130, 0.048, 0.049], 3.15),
}

results = {name: pycosim.Scenario(SCENARIO, name).run() for name in pycosim.Scenario(SCENARIO).regimes}

for setting, (levels, voltage) in PAPER.items():
    parameters = results[f"pi_{setting}"].info["fmus"]["plant"]["parameters"]
    plant = pycosim.Dynamics("Tanks.Systems.QuadrupleTank").with_values(parameters).select(outputs=["h1", "h2"])
    model = plant.linearize(levels, [voltage, voltage])
    print(f"{setting}, at the paper's levels:")
    print("  time constants (s):", np.round(-1 / model.A.diagonal(), 1))
    print("  zeros (1/s):       ", np.round(model.zeros(), 5))
    print("  relative gain λ11: ", np.round(model.relative_gain_array()[0, 0], 3))
    scenario = pycosim.Scenario(SCENARIO, f"pi_{setting}")
    for pump in ("v1", "v2"):
        margins = scenario.margins(f"plant.{pump}")
        margins.save(OUT / f"margins_{setting}_{pump}")
        print(
            f"  PI loop through {pump}:  gain margin {margins.gain:.3g}, phase margin {margins.phase:.1f}°, "
            f"delay margin {margins.delay:.3g} s, peak sensitivity {margins.peak_sensitivity:.3g}"
        )

print(
    pd.DataFrame({name: result.metrics for name, result in results.items()}).T.to_string(
        float_format="{:.4g}".format, na_rep="-"
    )
)
for name, result in results.items():
    result.save(OUT / name)
print(f"Settling times are in s, IAE in m·s. Plots: {OUT}/*/plot.png and margins.png")
