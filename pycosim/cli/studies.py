"""`pycosim sweep` and `identify`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

from pycosim.cli.console import print_table, printable, progress_of
from pycosim.cli.run import default_folder, overrides_from
from pycosim.scenario.document import parse_assignments
from pycosim.support.errors import InputError

_MOST_LISTED_CASES = 5


def sweep_scenario(
    path: Path, out: Path, vary: list[str], random: list[str], assignments: list[str], options: dict[str, Any]
) -> int:
    """Runs the sweep and returns the exit code, which is 1 if every case failed. `options` are passed to `sweep`."""
    from pycosim.sweep.run import sweep

    axes = parse_assignments(vary, "--vary")
    distributions = parse_assignments(random, "--random")
    if len(axes) < len(vary) or len(distributions) < len(random):
        raise InputError("A key is varied twice. Give all its values in one --vary.")
    try:
        with progress_of("sweep") as progress:
            overrides = overrides_from(assignments)
            summary = sweep(
                path, out, vary=axes, random=distributions, overrides=overrides, progress=progress, **options
            )
    except KeyboardInterrupt:
        print("Interrupted. The finished cases are saved; run the same command again to go on.", file=sys.stderr)
        return 1
    not_ok = summary[summary["status"] != "ok"]
    n_ended = int(not_ok["status"].str.startswith("ended").sum())
    counts = f"{len(summary) - len(not_ok):,} ok"
    if n_ended:
        counts += f", {n_ended:,} ended early"
    print(f"{len(summary):,} cases, {counts}; written to {out / 'summary.csv'}")
    listed = not_ok.head(_MOST_LISTED_CASES)
    print_table([f"case {case}", status] for case, status in zip(listed["case"], listed["status"]))
    n_failed = len(not_ok) - n_ended
    return 1 if n_failed == len(summary) else 0


def identify_model(path: Path, assignments: list[str], out: Path | None, force: bool) -> None:
    from pycosim.fitting.identify import identify
    from pycosim.fitting.result import fit_folder

    out = out or default_folder(path)
    with fit_folder(out, force):
        fit = identify(path, overrides_from(assignments))
        fit.save(out, force=force)
    rows: list[list[Any]] = [["parameter", "value", "std", "unit"]]
    for name, entry in fit.info["parameters"].items():
        rounded_std = None if entry["std"] is None else float(f"{entry['std']:.2g}")
        rows.append([name, entry["value"], rounded_std, entry["unit"]])
    print_table(rows)
    print()
    header = ["RMSE", *fit.rmse["estimation"]]
    print_table([header, *([part, *by_output.values()] for part, by_output in fit.rmse.items())])
    for warning in fit.warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)
    print(f"Written to {out}: fit.json, parameters.toml, fit.png, residuals.png")
