"""Estimates the upper level from the lower sensor alone, and scores that against the upper sensor."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pycosim
from pycosim import blocks


def compare(fit, data: blocks.Table, columns: tuple[str, str, str], step: float, picture: Path) -> dict[str, float]:
    """Over the half that the fit did not see. `columns` are those of the pump, the lower and the upper level."""
    pump, lower, upper = (f"data.{name}" for name in columns)
    plant = pycosim.Dynamics("Tanks.Systems.CascadedTanks").with_values(fit.parameters)
    common = {"dynamics": plant, "measured": ["h2"], "inputs": ["u"], "x_start": 1, "x_min": 0.01}
    noise = {"measurement_std": 0.1, "process_std": 0.05, "start_std": 0.5}
    estimators = {
        "high gain": blocks.HighGainObserver(theta=0.02, **common),
        "extended Kalman": blocks.ExtendedKalmanFilter(**common, **noise),
        "unscented Kalman": blocks.UnscentedKalmanFilter(**common, **noise),
        "moving horizon": blocks.MovingHorizonEstimator(horizon=8, **common, **noise),
    }
    system = pycosim.System()
    system.add("data", data)
    for name, estimator in estimators.items():
        system.add(name, estimator)
        system.connect(pump, f"{name}.u")
        system.connect(lower, f"{name}.h2", offset=-fit.values.get("h2_offset", 0))
    time = fit.traces["validation"].time
    frame = system.run(time[-1], step, start=time[0]).frame
    estimates = {name: frame[f"{name}.h1_hat"] + fit.values.get("h1_offset", 0) for name in estimators}

    figure, axes = plt.subplots(figsize=(11, 4), layout="constrained")
    axes.plot(frame[upper].iloc[:400], ".", color="#999999", markersize=3, label="upper sensor")
    for name, estimate in estimates.items():
        axes.plot(estimate.iloc[:400], linewidth=1, label=name)
    axes.set(xlabel="time (s)", ylabel="upper level (V)", title="The upper level, estimated from the lower sensor")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    figure.savefig(picture, dpi=110)
    return {name: float(np.sqrt(np.mean((estimate - frame[upper]) ** 2))) for name, estimate in estimates.items()}
