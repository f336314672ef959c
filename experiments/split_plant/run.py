"""Co-simulates two plants in parts, and measures the coupling error against the same plant as one FMU."""

import itertools
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pycosim

SCENARIO = Path(__file__).with_name("scenario.toml")
OUT = Path("results/split_plant")
STEPS = (4, 2, 1, 0.5, 0.25)
WHOLE = {
    "two_tank": ("TwoTank", {"u": 5, "h1_start": 0.2, "h2_start": 0.05}),
    "three_tank": ("ThreeTank", {"Q1": 3e-5, "Q2": 1e-5, "h1_start": 0.2, "h2_start": 0.05, "h3_start": 0.07}),
}


def whole_plant(regime: str) -> tuple[pd.DataFrame, float]:
    """Its levels at the shortest step, under the parts' names, and its tanks' cross section."""
    name, parameters = WHOLE[regime]
    system = pycosim.System()
    system.add("plant", pycosim.FMU(pycosim.build(f"Tanks.Systems.{name}"), parameters, tolerance=1e-12))
    frame = system.run(100, min(STEPS), record=["plant.h*", "plant.tank1.A"]).frame
    area = frame.pop("plant.tank1.A").iloc[0]
    return frame.rename(columns=lambda column: f"tank{column[-1]}.h"), area


def measure(regime: str, algorithm: str, order: int, step: float, exact: pd.DataFrame, area: float) -> dict:
    settings = {"step": step, "algorithm": algorithm, "extrapolation": order, "tolerance": 1e-11}
    result = pycosim.Scenario(SCENARIO, regime, {"simulation": settings}).run(check_step=step == 1)
    gap = result.frame[exact.columns] - exact.loc[result.time]
    estimate = max(result.coupling_error.get(name, np.nan) for name in exact.columns)
    return {**settings, "error": gap.abs().max().max(), "water": 1e6 * area * gap.iloc[-1].sum(), "estimate": estimate}


if __name__ == "__main__":
    figure, grid = plt.subplots(2, 2, figsize=(12, 8), sharex=True, layout="constrained")
    for regime, (errors, water) in zip(WHOLE, grid.T):
        reference = whole_plant(regime)
        print(f"\n{regime:14}extrapolation  order  error at 1 s (m)  estimated  water gained (ml)")
        for (number, algorithm), order in itertools.product(
            enumerate(("jacobi", "gauss-seidel", "iterative")), range(3)
        ):
            runs = pd.DataFrame([measure(regime, algorithm, order, step, *reference) for step in STEPS]).set_index(
                "step"
            )
            slope, at_1 = np.log2(runs["error"][1] / runs["error"][0.5]), runs.loc[1]
            print(
                f"{algorithm:14}{order:13}{slope:7.2f}{at_1['error']:18.2e}{at_1['estimate']:11.2e}{at_1['water']:19.2e}"
            )
            style = {"color": f"C{number}", "linestyle": ("-", "--", ":")[order], "marker": "os^"[number]}
            style["markersize"] = 11 - 3 * number  # so that curves which coincide all show
            errors.loglog(runs["error"], **style, label=f"{algorithm}, order {order}")
            water.loglog(runs["water"].abs(), **style)
        errors.set(title=regime, ylabel="largest error of a level (m)")
        water.set(xlabel="communication step (s)", ylabel="water gained or lost after 100 s (ml)")
        water.set_xticks(STEPS, map(str, STEPS))
        water.set_xticks([], minor=True)
    figure.legend(*errors.get_legend_handles_labels(), loc="outside right center")
    OUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUT / "convergence.png", dpi=110)
    print(f"\nPlot: {OUT / 'convergence.png'}")
