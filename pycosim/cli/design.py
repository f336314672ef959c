"""`pycosim margins` and `tune`."""

from __future__ import annotations

import math
import sys
from pathlib import Path
from typing import Any

from pycosim.cli.console import print_table, printable, progress_of
from pycosim.cli.run import default_folder, overrides_from
from pycosim.master.margins.margins import shown
from pycosim.results.margins import LoopFigures, margins_folder
from pycosim.scenario.document import parse_assignments
from pycosim.scenario.loaded import LoadedScenario, read_scenario
from pycosim.support.errors import InputError


def measure_margins(
    path: Path, regime: str | None, assignments: list[str], how: dict[str, Any], out: Path | None, force: bool
) -> int:
    """Returns the exit code, which is 1 if there are no margins. `how` is passed to `LoadedScenario.margins`."""
    document, resources = read_scenario(path)
    out = out or default_folder(document.path) / "margins"
    with margins_folder(out, force):
        record = LoadedScenario(document, resources, regime, overrides_from(assignments), drawn=False).margins(**how)
        shown(record).save(out, force=force)
    print(printable(f"{record.loop} at t = {record.at:g} s: {record.status.value}"))
    print(f"  The response was followed for {record.duration:g} s.")
    if record.has_figures:
        print_table(_rows_of(record.figures))
    print(f"  written to {out}: margins.json, {'margins.png, ' if record.has_figures else ''}report.html")
    return 0 if record.has_figures else 1


def _rows_of(figures: LoopFigures) -> list[tuple[str, str, str]]:
    def where(frequency: float) -> str:
        return "" if math.isnan(frequency) else f"at {frequency:.4g} rad/s"

    gain = f"{'above ' if figures.gain_is_bound else ''}{figures.gain:.4g} ({20 * math.log10(figures.gain):.1f} dB)"
    return [
        ("gain margin", gain, where(figures.phase_crossover)),
        ("phase margin", f"{figures.phase:.4g} degrees", where(figures.gain_crossover)),
        ("delay margin", f"{figures.delay:.4g} s", ""),
        ("peak sensitivity", f"{figures.peak_sensitivity:.4g}", ""),
    ]


def tune_scenario(
    path: Path, out: Path, keyed: dict[str, list[str]], assignments: list[str], how: dict[str, Any]
) -> int:
    """Returns the exit code, which is 1 if no candidate will do. `keyed` has the options that take KEY=VALUE."""
    from pycosim.tuning.tune import tune

    for option, texts in keyed.items():
        how[option] = parse_assignments(texts, f"--{option}")
        if len(how[option]) < len(texts):
            raise InputError(f"--{option} has the same key twice. Give each key once.")
    try:
        with progress_of("tune") as progress:
            tuning = tune(path, out, overrides=overrides_from(assignments), progress=progress, **how)
    except KeyboardInterrupt:
        print("Interrupted. The finished runs are saved; run the same command again to go on.", file=sys.stderr)
        return 1
    print(f"{tuning.status}: {len(tuning.trials):,} candidates in {tuning.info['runs']:,} runs")
    if tuning.best:
        rows = [[key, tuning.info["before"]["values"][key], value] for key, value in tuning.best.items()]
        rows += [[name, tuning.before.get(name), value] for name, value in tuning.metrics.items()]
        print_table([["", "before", "after"], *rows])
    if tuning.status == "ok":
        print(f"\nTo keep them, paste this into the scenario:\n\n{printable(tuning.regime)}")
    print(f"Written to {out}: {', '.join(['tune.json', *tuning.files])}")
    return 0 if tuning.status == "ok" else 1
