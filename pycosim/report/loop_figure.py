"""A loop's Bode and Nyquist plots, with its margins marked."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pycosim.report.figure import literal, new_figure
from pycosim.results.margins import LoopStatus, MarginsRecord

_LOOP = "#0072B2"
_MARGIN = "#D55E00"
_GUIDE = {"color": "#666666", "linewidth": 0.8, "linestyle": "--"}
_LOWEST_PHASE = -540  # degrees; a dead time goes on turning
_NYQUIST_REACH = 2.5
_WIDEST_NYQUIST = 12


def plot_margins(record: MarginsRecord, managed: bool = True) -> Figure:
    figure = new_figure(managed, figsize=(11, 5.4), layout="constrained")
    axes = figure.subplot_mosaic([["gain", "nyquist"], ["phase", "nyquist"]], width_ratios=[5, 4])
    axes["phase"].sharex(axes["gain"])
    _draw_gain(axes["gain"], record)
    _draw_phase(axes["phase"], record)
    _draw_nyquist(axes["nyquist"], record)
    for panel in axes.values():
        panel.grid(alpha=0.3)
    figure.suptitle(literal(_title_of(record)))
    return figure


def _title_of(record: MarginsRecord) -> str:
    figures = record.figures
    doubt = "" if record.status is LoopStatus.OK else f" ({record.status.value})"
    gain = f"{'above ' if figures.gain_is_bound else ''}{figures.gain:.3g}"
    return (
        f"The loop through {record.loop} at t = {record.at:g} s{doubt}\n"
        f"gain margin {gain}, phase margin {figures.phase:.1f}°, delay margin {figures.delay:.3g} s, "
        f"peak sensitivity {figures.peak_sensitivity:.3g}"
    ).replace("inf°", "inf")


def _draw_gain(axes: Any, record: MarginsRecord) -> None:
    figures = record.figures
    axes.semilogx(record.frequencies, 20 * np.log10(np.abs(record.response)), color=_LOOP, label="loop, L")
    sensitivity = -20 * np.log10(np.abs(1 + record.response))
    axes.semilogx(record.frequencies, sensitivity, color="#009E73", linewidth=1, label="sensitivity, 1 / (1 + L)")
    axes.axhline(0, **_GUIDE)
    if not math.isnan(figures.phase_crossover):
        frequency = max(figures.phase_crossover, record.frequencies[0])
        axes.vlines(frequency, -20 * math.log10(figures.gain), 0, color=_MARGIN, linewidth=2, label="margin")
    axes.set_ylabel("gain (dB)")
    axes.tick_params(labelbottom=False)
    axes.legend(fontsize=8, loc="best")


def _draw_phase(axes: Any, record: MarginsRecord) -> None:
    figures = record.figures
    phases = np.degrees(np.unwrap(np.angle(record.response)))
    if phases[0] > 90:
        phases -= 360
    axes.semilogx(record.frequencies, phases, color=_LOOP)
    critical = -180.0
    if not math.isnan(figures.gain_crossover):
        phase = float(np.interp(figures.gain_crossover, record.frequencies, phases))
        critical = 180 + 360 * round((phase - figures.phase - 180) / 360)
        axes.vlines(figures.gain_crossover, critical, phase, color=_MARGIN, linewidth=2)
    axes.axhline(critical, **_GUIDE)
    axes.set_ylim(bottom=max(axes.get_ylim()[0], critical + 180 + _LOWEST_PHASE))
    axes.set(xlabel="frequency (rad/s)", ylabel="phase (°)")


def _draw_nyquist(axes: Any, record: MarginsRecord) -> None:
    figures = record.figures
    response = record.response
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    near = circle / figures.peak_sensitivity - 1
    axes.plot(response.real, response.imag, color=_LOOP, label="L")
    axes.plot(response.real, -response.imag, color=_LOOP, alpha=0.25, label="negative frequencies")
    axes.plot(circle.real, circle.imag, **_GUIDE)
    axes.plot(near.real, near.imag, color="#009E73", linewidth=1, label="peak sensitivity")
    axes.plot(-1, 0, "+", color="#b00020", markersize=10)
    points = [-1 / figures.gain + 0j] if not math.isnan(figures.phase_crossover) else []
    if math.isfinite(figures.phase):
        points.append(-np.exp(1j * math.radians(figures.phase)))
    axes.plot(np.real(points), np.imag(points), "o", color=_MARGIN, markersize=5, label="margins")
    reach = min(max(_NYQUIST_REACH, 1.2 * max(map(abs, points), default=0)), _WIDEST_NYQUIST)
    axes.set(xlim=(-reach, 0.6 * reach), ylim=(-0.8 * reach, 0.8 * reach), xlabel="real part", ylabel="imaginary part")
    axes.set_aspect("equal")
    axes.legend(fontsize=8, loc="upper right")
