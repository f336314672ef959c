"""`pycosim run`, `report` and `pack`."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pycosim.cli.console import print_table, printable, progress_of
from pycosim.files.document import parse_assignments, parse_value
from pycosim.files.scenario import Scenario, read_scenario
from pycosim.master.folder import ENDED_WELL
from pycosim.master.result import Result
from pycosim.support import checks
from pycosim.support.errors import InputError, RunError
from pycosim.support.folders import require_writable, write_text


def overrides_from(assignments: Sequence[str]) -> dict[str, Any]:
    return {key: parse_value(text) for key, text in parse_assignments(assignments).items()}


def default_folder(file: Path) -> Path:
    return Path("results", file.absolute().parent.name if file.name == "scenario.toml" else file.absolute().stem)


def _folder_name(regime: str) -> str:
    return re.sub(r"[^\w -]", "_", regime)


class RunCommand:
    def __init__(
        self, path: Path, assignments: Sequence[str], report: bool, check_step: bool, tolerance: float | None
    ) -> None:
        self._document, self._resources = read_scenario(path)
        self._overrides, self._report = overrides_from(assignments), report
        self._check_step = check_step or tolerance is not None
        self._tolerance = checks.positive("--check-tolerance", 1e-4 if tolerance is None else tolerance)

    def _scenario(self, regime: str | None) -> Scenario:
        return Scenario._of(self._document, self._resources, regime, self._overrides)

    def run_one(self, regime: str | None, out: Path | None, animation: Path | None) -> int:
        scenario = self._scenario(regime)
        if animation and not scenario._schematic:
            raise InputError(f"{self._document.path}: has no schematic, which --animate needs.")
        result = self._run(scenario, out or default_folder(self._document.path) / _folder_name(regime or "default"))
        print_table(result.metrics.items())
        if animation and len(result.time):
            _animate(result, animation)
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
        results, refusals = {}, dict[str, str]()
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
        if self._report and results:
            _write_page(results, out / "report.html")
        if refusals:
            raise InputError("\n".join(f"Regime {name}: {message}" for message, name in refusals.items()))
        return int(any(result.info["status"] not in ENDED_WELL for result in results.values()))

    def _run(self, scenario: Scenario, out: Path) -> Result:
        require_writable(out)
        label = printable(scenario._regime or self._document.path)
        try:
            with progress_of(label) as progress:
                result = scenario.run(check_step=self._check_step, progress=progress)
        except (RunError, KeyboardInterrupt) as stopped:
            if not (partial := getattr(stopped, "result", None)):
                raise
            result = partial
            print(printable(stopped), file=sys.stderr)
        info = result.info
        folder = result.save(out, report=self._report and info["status"] != "interrupted")
        exporters = ", ".join(sorted({fmu["exporter"] or "unknown" for fmu in info["fmus"].values()}))
        print(
            f"{label}: {info['status']}, {len(result.time):,} rows"
            + printable(f", exporter: {exporters}" * bool(exporters))
        )
        if info["status"] == "ended":
            print(f"  {printable(info['message'])}")
        files = [name for name in ("result.csv", "run.json", "plot.png", "report.html") if (folder / name).exists()]
        print(f"  written to {folder}: {', '.join(files)}")
        if "coupling_error" in info:
            steps, units = result.step_for(self._tolerance), result.units
            rows = [
                [name, f"{error:.2g} {units[name]}", "any" if math.isinf(steps[name]) else f"{steps[name]:.2g} s"]
                for name, error in result.coupling_error.items()
            ]
            print_table([["output", "coupling error", f"step for {self._tolerance:g}"], *rows])
        return result


def _write_page(results: Mapping[str, Result], path: Path) -> None:
    from pycosim.report.page import page

    if shown := {label: result for label, result in results.items() if len(result.time)}:
        write_text(path, page(shown))
        print(f"Report: {path}")
    else:
        raise RunError("There are no rows to report.")


def _animate(result: Result, path: Path) -> None:
    from pycosim.report.animation import animate

    animate(result, path)
    print(f"Animation: {path}")


def report_folders(folders: list[Path], out: Path | None, animation: Path | None) -> None:
    if animation and len(folders) > 1:
        raise InputError("--animate takes one result folder.")
    names = [folder.resolve().name for folder in folders]
    labels = [""] if len(folders) == 1 else names if len(set(names)) == len(names) else list(map(str, folders))
    results = {label: Result.load(folder) for label, folder in zip(labels, folders)}
    if animation:
        _animate(results[""], animation)
    _write_page(results, out or (folders[0] if len(folders) == 1 else Path()) / "report.html")


def pack_scenario(path: Path, regime: str | None, assignments: Sequence[str], out: Path) -> None:
    from pycosim.files.pack import pack

    if out.suffix != ".ssp":
        raise InputError(f"--out {out}: the name must end in .ssp.")
    pack(Scenario._of(*read_scenario(path), regime, overrides_from(assignments), drawn=False), out)
    print(f"Written: {out}")
