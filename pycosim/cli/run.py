"""`pycosim run` and `pack`."""

from __future__ import annotations

import contextlib
import math
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pycosim.cli.console import print_table, printable, progress_of
from pycosim.cli.report import is_our_animation, write_animation, write_page
from pycosim.files.document import parse_assignments, parse_value
from pycosim.files.scenario import Scenario, read_scenario
from pycosim.master.folder import ENDED_WELL, PICTURES, is_our_page, result_folder
from pycosim.master.result import Result
from pycosim.support import checks
from pycosim.support.errors import InputError, RunError
from pycosim.support.locks import locked_folder
from pycosim.support.ownership import claim_file


def overrides_from(assignments: Sequence[str]) -> dict[str, Any]:
    return {key: parse_value(text) for key, text in parse_assignments(assignments).items()}


def default_folder(file: Path) -> Path:
    return Path("results", file.absolute().parent.name if file.name == "scenario.toml" else file.absolute().stem)


def _folder_name(regime: str) -> str:
    return re.sub(r"[^\w -]", "_", regime)


@dataclass
class RunOptions:
    report: bool
    check_step: bool
    check_tolerance: float | None
    log: bool
    force: bool


class RunCommand:
    def __init__(self, path: Path, assignments: Sequence[str], options: RunOptions) -> None:
        self._document, self._resources = read_scenario(path)
        self._overrides = overrides_from(assignments)
        self._options = options
        tolerance = options.check_tolerance
        self._check_step = options.check_step or tolerance is not None
        self._tolerance = checks.positive("--check-tolerance", 1e-4 if tolerance is None else tolerance)

    def _scenario(self, regime: str | None) -> Scenario:
        return Scenario._of(self._document, self._resources, regime, self._overrides)

    def run_one(self, regime: str | None, out: Path | None, animation: Path | None) -> int:
        out = out or default_folder(self._document.path) / _folder_name(regime or "default")
        if animation:
            claim_file(animation, self._options.force, is_our_animation)
        with result_folder(out, self._options.report, self._options.force):
            scenario = self._scenario(regime)
            if animation and not scenario._schematic:
                raise InputError(f"{self._document.path}: has no schematic, which --animate needs.")
            result = self._run(scenario, out)
        print_table(result.metrics.items())
        if animation and len(result.time):
            write_animation(result, animation, self._options.force)
        return int(result.info["status"] not in ENDED_WELL)

    def run_all(self, regime: str | None, out: Path | None, animation: Path | None) -> int:
        if regime or animation:
            raise InputError("--all-regimes goes with neither --regime nor --animate.")
        names = self._document.tree.get("regimes")
        if not names or not isinstance(names, dict):
            raise InputError(f"{self._document.path}: has no regimes. Run it without --all-regimes.")
        if len({_folder_name(name).casefold() for name in names}) < len(names):
            raise InputError(f"{self._document.path}: two regimes would share a folder. Rename one.")
        out = out or default_folder(self._document.path)
        with contextlib.ExitStack() as claims:
            if self._options.report:
                claim_file(out / "report.html", self._options.force, is_our_page)
                claims.enter_context(locked_folder(out, wait=False))
            for name in names:
                claims.enter_context(result_folder(out / _folder_name(name), self._options.report, self._options.force))
            return self._run_regimes(list(names), out)

    def _run_regimes(self, names: list[str], out: Path) -> int:
        results: dict[str, Result] = {}
        refusals: dict[str, str] = {}
        for name in names:
            try:
                results[name] = self._run(self._scenario(name), out / _folder_name(name))
            except InputError as error:  # the other regimes may be sound
                refusals.setdefault(str(error), name)
                continue
            if results[name].info["status"] == "interrupted":
                return 1
        if metrics := list(dict.fromkeys(name for result in results.values() for name in result.metrics)):
            print_table(
                [["", *results], *([name, *(x.metrics.get(name) for x in results.values())] for name in metrics)]
            )
        if self._options.report and results:
            write_page(results, out / "report.html", self._options.force)
        elif results and (out / "report.html").is_file() and is_our_page(out / "report.html"):
            (out / "report.html").unlink()  # it compares earlier runs
        if refusals:
            raise InputError("\n".join(f"Regime {name}: {message}" for message, name in refusals.items()))
        return int(any(result.info["status"] not in ENDED_WELL for result in results.values()))

    def _run(self, scenario: Scenario, out: Path) -> Result:
        label = printable(scenario._regime or self._document.path)
        try:
            with progress_of(label) as progress:
                result = scenario.run(check_step=self._check_step, log=self._options.log, progress=progress)
        except (RunError, KeyboardInterrupt) as stopped:
            if not (partial := getattr(stopped, "result", None)):
                raise
            result = partial
            print(printable(stopped), file=sys.stderr)
        info = result.info
        with_pictures = self._options.report and info["status"] != "interrupted" and len(result.time) > 0
        folder = result.save(out, report=with_pictures, force=self._options.force)
        exporters = ", ".join(sorted({fmu["exporter"] or "unknown" for fmu in info["fmus"].values()}))
        print(
            f"{label}: {info['status']}, {len(result.time):,} rows"
            + printable(f", exporter: {exporters}" * bool(exporters))
        )
        if info["status"] == "ended":
            print(f"  {printable(info['message'])}")
        files = ["result.csv", "run.json", *(PICTURES if with_pictures else ())]
        print(f"  written to {folder}: {', '.join(files)}")
        if "coupling_error" in info:
            steps, units = result.step_for(self._tolerance), result.units
            rows = [
                [name, f"{error:.2g} {units[name]}", "any" if math.isinf(steps[name]) else f"{steps[name]:.2g} s"]
                for name, error in result.coupling_error.items()
            ]
            print_table([["output", "coupling error", f"step for {self._tolerance:g}"], *rows])
        return result


def pack_scenario(path: Path, regime: str | None, assignments: Sequence[str], out: Path, force: bool) -> None:
    from pycosim.export.archive import is_our_archive
    from pycosim.files.pack import pack

    if out.suffix != ".ssp":
        raise InputError(f"--out {out}: the name must end in .ssp.")
    claim_file(out, force, is_our_archive)
    pack(Scenario._of(*read_scenario(path), regime, overrides_from(assignments), drawn=False), out, force)
    print(f"Written: {out}")
