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
from pycosim.master.result import Result
from pycosim.results.folder import PARQUET_FILE, PICTURES, STATE_FILE, is_our_page, require_parquet, result_folder
from pycosim.results.record import Status
from pycosim.results.recording import Recording
from pycosim.scenario import single_model
from pycosim.scenario.document import parse_assignments, parse_value
from pycosim.scenario.loaded import LoadedScenario, read_scenario
from pycosim.support import checks
from pycosim.support.errors import InputError, RunError, listing
from pycosim.support.locks import locked_folder
from pycosim.support.ownership import claim_file

_DEFAULT_CHECK_TOLERANCE = 1e-4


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
    parquet: bool
    realtime: float | None
    save_state: bool
    start_from: Path | None
    model: str | None
    inputs: Path | None


class RunCommand:
    def __init__(self, path: Path, assignments: Sequence[str], options: RunOptions) -> None:
        self._document, self._resources = read_scenario(path)
        if (options.model or options.inputs) and not single_model.is_model(self._document.path):
            raise InputError(
                f"{self._document.path}: is a scenario, and --model and --input go only with an .fmu or a .mo file.\n"
                "In a scenario, a Table block plays a file of inputs."
            )
        self._overrides = single_model.overrides_for(options.model, options.inputs) | overrides_from(assignments)
        self._extras = _extra_files(options.parquet, options.save_state, options.report)
        if options.parquet:
            require_parquet()
        self._options = options
        tolerance = options.check_tolerance
        self._check_step = options.check_step or tolerance is not None
        self._tolerance = checks.positive(
            "--check-tolerance", _DEFAULT_CHECK_TOLERANCE if tolerance is None else tolerance
        )

    def _scenario(self, regime: str | None) -> LoadedScenario:
        return LoadedScenario(self._document, self._resources, regime, self._overrides)

    def run_one(self, regime: str | None, out: Path | None, animation: Path | None) -> int:
        out = out or default_folder(self._document.path) / _folder_name(regime or "default")
        self._protect_saved_run(out)
        if animation:
            claim_file(animation, self._options.force, is_our_animation)
        with result_folder(out, self._extras, self._options.force):
            scenario = self._scenario(regime)
            if animation and not scenario.schematic:
                raise InputError(f"{self._document.path}: has no schematic, which --animate needs.")
            result = self._run(scenario, out)
        print_table(result.record.metrics.items())
        if animation and len(result.table.time):
            write_animation(result, animation, self._options.force)
        return int(not result.record.status.is_good)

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
                self._protect_saved_run(out / _folder_name(name))
                claims.enter_context(result_folder(out / _folder_name(name), self._extras, self._options.force))
            return self._run_regimes(list(names), out)

    def _run_regimes(self, names: list[str], out: Path) -> int:
        results: dict[str, Recording] = {}
        refusals: dict[str, str] = {}
        for name in names:
            try:
                results[name] = self._run(self._scenario(name), out / _folder_name(name))
            except InputError as error:  # the other regimes may be sound
                refusals.setdefault(str(error), name)
                continue
            if results[name].record.status is Status.INTERRUPTED:
                return 1
        if metrics := list(dict.fromkeys(name for result in results.values() for name in result.record.metrics)):
            print_table(
                [["", *results], *([name, *(x.record.metrics.get(name) for x in results.values())] for name in metrics)]
            )
        if self._options.report and results:
            write_page(results, out / "report.html", self._options.force)
        elif results and (out / "report.html").is_file() and is_our_page(out / "report.html"):
            (out / "report.html").unlink()  # it compares earlier runs
        if refusals:
            raise InputError("\n".join(f"Regime {name}: {message}" for message, name in refusals.items()))
        return int(any(not result.record.status.is_good for result in results.values()))

    def _protect_saved_run(self, out: Path) -> None:
        source = self._options.start_from
        if source is None or self._options.force:
            return
        if out.resolve() == (source.parent if source.is_file() else source).resolve():
            raise InputError(
                f"{out}: holds the run that this one goes on from, and would be replaced.\n"
                "Choose another folder with --out, or give --force."
            )

    def _run(self, scenario: LoadedScenario, out: Path) -> Recording:
        options = self._options
        label = printable(scenario.regime or self._document.path)
        try:
            with progress_of(label) as progress:
                result = scenario.run(
                    check_step=self._check_step,
                    log=options.log,
                    progress=progress,
                    realtime=options.realtime,
                    save_state=options.save_state,
                    start_from=options.start_from,
                )
        except (RunError, KeyboardInterrupt) as stopped:
            if not (partial := getattr(stopped, "result", None)):
                raise
            result = partial
            print(printable(stopped), file=sys.stderr)
        recording = result.internal
        with_pictures = options.report and recording.record.status is not Status.INTERRUPTED and len(result.time) > 0
        folder = result.save(out, report=with_pictures, force=options.force, parquet=options.parquet)
        _print_outcome(label, recording)
        files = ["result.csv", "run.json", *_extra_files(options.parquet, bool(recording.state), with_pictures)]
        print(f"  written to {folder}: {', '.join(files)}")
        if recording.record.step_check:
            _print_step_check(result, self._tolerance)
        return recording


def _extra_files(with_parquet: bool, with_state: bool, with_pictures: bool) -> list[str]:
    wanted = {PARQUET_FILE: with_parquet, STATE_FILE: with_state, **dict.fromkeys(PICTURES, with_pictures)}
    return [name for name, is_wanted in wanted.items() if is_wanted]


def _print_outcome(label: str, recording: Recording) -> None:
    record = recording.record
    headline = f"{label}: {record.status.value}, {len(recording.table.time):,} rows"
    if exporters := sorted({fmu.exporter or "unknown" for fmu in record.fmus.values()}):
        headline += printable(f", exporter: {', '.join(exporters)}")
    print(headline)
    if record.status is Status.ENDED:
        print(f"  {printable(record.message)}")
    if record.continued:
        new = record.continued.started_anew
        rest = f"; started anew: {listing(new)}" if new else ""
        print(printable(f"  went on from t = {record.continued.time:g} s{rest}"))
    if record.realtime:
        print(f"  paced by the clock; {record.realtime.late_steps:,} step(s) came late")


def _print_step_check(result: Result, tolerance: float) -> None:
    steps = result.step_for(tolerance)
    units = result.units
    rows = [
        [name, f"{error:.2g} {units[name]}", "any" if math.isinf(steps[name]) else f"{steps[name]:.2g} s"]
        for name, error in result.coupling_error.items()
    ]
    print_table([["output", "coupling error", f"step for {tolerance:g}"], *rows])
    if result.internal.record.blocks:
        print("  These steps hold only while each block keeps its sample time. Give the blocks a period first.")


def pack_scenario(path: Path, regime: str | None, assignments: Sequence[str], out: Path, force: bool) -> None:
    from pycosim.export.archive import is_our_archive
    from pycosim.scenario.pack import pack

    if out.suffix != ".ssp":
        raise InputError(f"--out {out}: the name must end in .ssp.")
    claim_file(out, force, is_our_archive)
    pack(LoadedScenario(*read_scenario(path), regime, overrides_from(assignments), drawn=False), out, force)
    print(f"Written: {out}")
