"""`pycosim sweep` and `identify`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

from pycosim.cli.console import print_table, printable, progress_of
from pycosim.cli.run import default_folder, overrides_from
from pycosim.files.document import parse_assignments
from pycosim.support.errors import InputError
from pycosim.support.folders import require_writable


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
    failed = summary[summary["status"] != "ok"]
    print(f"{len(summary):,} cases, {len(summary) - len(failed):,} ok; written to {out / 'summary.csv'}")
    print_table([f"case {case}", status] for case, status in zip(failed["case"][:5], failed["status"]))
    return int(len(failed) == len(summary))


def identify_model(path: Path, assignments: list[str], out: Path | None) -> None:
    from pycosim.fitting.identify import identify

    out = out or default_folder(path)
    require_writable(out)
    fit = identify(path, overrides_from(assignments))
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
    print(f"Written to {fit.save(out)}: fit.json, parameters.toml, fit.png, residuals.png")
