"""`pycosim sweep` and `identify`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

from pycosim.cli.console import print_table, printable, progress_of
from pycosim.cli.run import default_folder, overrides_from
from pycosim.scenario.document import parse_assignments
from pycosim.support.errors import InputError


def sweep_scenario(
    path: Path, out: Path, vary: list[str], random: list[str], assignments: list[str], how: dict[str, Any]
) -> int:
    from pycosim.sweep.run import sweep

    axes, laws = parse_assignments(vary, "--vary"), parse_assignments(random, "--random")
    if len(axes) < len(vary) or len(laws) < len(random):
        raise InputError("A key is varied twice. Give all its values in one --vary.")
    try:
        with progress_of("sweep") as progress:
            summary = sweep(
                path, out, vary=axes, random=laws, overrides=overrides_from(assignments), progress=progress, **how
            )
    except KeyboardInterrupt:
        print("Interrupted. The finished cases are saved; run the same command again to go on.", file=sys.stderr)
        return 1
    others = summary[summary["status"] != "ok"]
    ended = int(others["status"].str.startswith("ended").sum())
    counts = f"{len(summary) - len(others):,} ok" + (f", {ended:,} ended early" if ended else "")
    print(f"{len(summary):,} cases, {counts}; written to {out / 'summary.csv'}")
    print_table([f"case {case}", status] for case, status in zip(others["case"][:5], others["status"]))
    return int(len(others) - ended == len(summary))


def identify_model(path: Path, assignments: list[str], out: Path | None, force: bool) -> None:
    from pycosim.fitting.identify import identify
    from pycosim.fitting.result import fit_folder

    out = out or default_folder(path)
    with fit_folder(out, force):
        fit = identify(path, overrides_from(assignments))
        fit.save(out, force=force)
    entries = fit.info["parameters"].items()
    print_table(
        [
            ["parameter", "value", "std", "unit"],
            *([name, x["value"], x["std"] and float(f"{x['std']:.2g}"), x["unit"]] for name, x in entries),
        ]
    )
    print()
    print_table([["RMSE", *fit.rmse["estimation"]], *([part, *figures.values()] for part, figures in fit.rmse.items())])
    for warning in fit.warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)
    print(f"Written to {out}: fit.json, parameters.toml, fit.png, residuals.png")
