"""A result as a matplotlib figure."""

from __future__ import annotations

import io
import sys
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from pycosim.report.curves import Curve, bounds_in, panels, thinned, title_of
from pycosim.results.recording import Recording

_STYLES: dict[str, dict[str, Any]] = {
    "solid": {"linewidth": 1.5},
    "dash": {"linestyle": "--", "linewidth": 1.1},
    "dot": {"linestyle": ":", "linewidth": 2.2},
    "faint": {"linewidth": 0.6, "alpha": 0.45, "zorder": 1},
}
_LONGEST_LEGEND = 12
_MOST_POINTS = 4000  # of one curve


def literal(text: str) -> str:
    """Escapes text for matplotlib, in which a dollar sign would start a formula."""
    return text.replace("$", r"\$")


def new_figure(managed: bool, **options: Any) -> Figure:
    """A `managed` figure is known to pyplot, if the caller has imported that."""
    pyplot = sys.modules.get("matplotlib.pyplot") if managed else None
    return pyplot.figure(**options) if pyplot else Figure(**options)


def plot(result: Recording, names: Sequence[str] = (), managed: bool = True) -> Figure:
    """Draws a panel for each unit."""
    groups = panels(result, names)
    figure = new_figure(managed, figsize=(9, 1.2 + 2.1 * max(len(groups), 1.5)), layout="constrained")
    all_axes = figure.subplots(max(len(groups), 1), sharex=True, squeeze=False)[:, 0]
    for axes, (unit, curves) in zip(all_axes, groups.items()):
        _draw_panel(axes, result, unit, curves)
    all_axes[-1].set_xlabel("time (s)")
    figure.suptitle(literal(title_of(result)), wrap=True)
    return figure


def _draw_panel(axes: Any, result: Recording, unit: str, curves: Sequence[Curve]) -> None:
    for curve in curves:
        time, values = thinned(result.table.time, result.table[curve.name], _MOST_POINTS)
        axes.plot(
            time,
            values,
            label=" " + literal(curve.name),  # A label that starts with an underscore would be hidden.
            color=curve.colour,
            drawstyle="steps-post" if curve.is_held else "default",
            **_STYLES[curve.style],
        )
    for number, bound in enumerate(bounds_in(result, curves)):
        axes.axhline(bound, color="#b00020", linewidth=1, linestyle="-.", label=" limit" if number == 0 else None)
    _add_legend(axes)
    axes.set_ylabel(literal(unit) or "no unit")
    axes.grid(alpha=0.3)
    axes.margins(x=0)


def _add_legend(axes: Any) -> None:
    handles, labels = axes.get_legend_handles_labels()
    axes.legend(
        handles[:_LONGEST_LEGEND],
        labels[:_LONGEST_LEGEND],
        title=f"{_LONGEST_LEGEND} of {len(labels)}" if len(labels) > _LONGEST_LEGEND else None,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize=8,
    )


def as_png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    return picture.getvalue()
