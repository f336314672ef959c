"""Renders an episode of an environment."""

from __future__ import annotations

import numpy as np

from pycosim.gym.episodes import Episodes


def picture(episodes: Episodes, number: int) -> np.ndarray:
    """An RGB image with a column for each observed variable, filled to its value, and with its setpoint as a line."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    observations, states = episodes.observe(())
    state = states[number]
    observed = dict(zip(episodes.rules.observation_names, observations[number]))
    bounds = episodes.rules.observation_bounds
    figure = Figure(figsize=(6, 4), dpi=80)
    figure.subplots_adjust(wspace=0.8)
    figure.suptitle(f"t = {episodes.steps_done[number] * episodes.task.step:.4g} s")
    (columns,) = figure.subplots(1, len(state), squeeze=False)
    for axes, name, value, low, high in zip(columns, observed, state, bounds.low, bounds.high):
        extent = 2 * abs(value) or 1.0  # for a side that has no bound
        bottom = low if np.isfinite(low) else -extent
        top = high if np.isfinite(high) else extent
        axes.axhspan(bottom, value, color="#8cc4ee")
        if f"{name}_SP" in observed:
            axes.axhline(observed[f"{name}_SP"], color="#222222", linestyle="--")
        axes.set(ylim=(bottom, top), xticks=[], xlabel=f"{name}\n{value:.3g}")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()
