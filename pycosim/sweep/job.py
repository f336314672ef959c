"""All that a worker needs to run cases, and the worker's side of that."""

from __future__ import annotations

import contextlib
import hashlib
import logging
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from pycosim.master.native.library import has_native_executor
from pycosim.master.result import Result
from pycosim.results.record import Status
from pycosim.scenario.document import Document
from pycosim.scenario.loaded import LoadedScenario, read_scenario
from pycosim.scenario.resources import Resources
from pycosim.support.errors import InputError, PycosimError
from pycosim.support.folders import scratch_folder
from pycosim.support.processes import Channel
from pycosim.support.strict_json import as_json
from pycosim.support.watched import WatchedFiles
from pycosim.sweep.cases import Cases

TIMED_OUT = "timeout: it took more than "  # the seconds follow
_MOST_PROBES = 50  # values of one axis that are tried before the sweep starts


class Outcome(NamedTuple):
    case: int
    status: str
    metrics: dict[str, float | None]
    files: dict[str, bytes]
    warnings: tuple[str, ...] = ()


@dataclass
class Job:
    document: Document
    regime: str | None
    overrides: dict[str, Any]
    keep: bool
    folder: Path
    files: dict[str, Path]
    built: dict[str, Path]
    metrics: list[str]
    watched: WatchedFiles
    contents: dict[Path, bytes] = field(default_factory=dict)  # for workers that share no files with us

    def _user_files(self) -> Iterator[Path]:
        for path in self.files.values():
            if path.is_dir() or path.name == "package.mo":
                yield from sorted((path if path.is_dir() else path.parent).rglob("*.mo"))
            elif path.is_file():
                yield from sorted(path.parent.glob("*.mo")) if path.suffix == ".mo" else [path]

    def fingerprint(self, with_files: bool = False) -> str:
        """Of the scenario's settings. A sweep.json with no "sources" has them with the files that they name."""
        digest = hashlib.sha256(as_json([self.document.tree, self.regime, self.overrides]).encode())
        for content in sorted(
            {hashlib.sha256(path.read_bytes()).digest() for path in self._user_files() if with_files}
        ):
            digest.update(content)
        return digest.hexdigest()

    def load_contents(self) -> None:
        used = (path.resolve() for path in self.watched if path.is_file() and path.suffix in (".py", ".mo"))
        self.contents = {path: path.read_bytes() for path in (*self._user_files(), *used, *self.built.values())}


def prepare(path: Path, regime: str | None, overrides: Mapping[str, Any], cases: Cases, keep: bool) -> Job:
    """Loads enough cases here to refuse a misspelt key at once, and to build every FMU that is needed."""
    document, resources = read_scenario(path)
    metrics: dict[str, None] = {}
    errors: list[InputError | None] = []

    def needs_more(values: Mapping[str, Any]) -> bool:
        before = len(resources.files) + len(resources.built)
        try:
            scenario = LoadedScenario(document, resources, regime, {**overrides, **values}, drawn=keep)
            metrics.update(dict.fromkeys(scenario.file.metrics))
            errors.append(None)
        except InputError as error:
            errors.append(error)
        return len(resources.files) + len(resources.built) > before

    first, shaping = cases[0], []
    needs_more(first)
    needs_more(cases[cases.count - 1] if errors[0] else first)
    for key in cases.keys:
        axis = cases.axes.get(key) or [cases[cases.count - 1][key]]
        probes = axis if len(axis) <= _MOST_PROBES else [axis[1], axis[-1]]
        if sum(needs_more({**first, key: value}) for value in probes):
            shaping.append(key)
    seen = set()
    for number in range(cases.count if shaping else 0):
        if (shape := repr([cases[number][key] for key in shaping])) not in seen:
            seen.add(shape)
            needs_more(cases[number])
    if errors[0] and all(errors):
        raise InputError(_as_varied(str(errors[0]), cases))
    if not metrics and not keep:
        logging.getLogger("pycosim").warning("The scenario has no [metrics], so only each case's status is kept.")
    has_native_executor()  # compiled once here, not by every worker at the same time
    files = {name: path.resolve() for name, path in resources.files.items()}
    folder = resources.folder.resolve()
    return Job(
        document, regime, dict(overrides), keep, folder, files, resources.built, list(metrics), resources.watched
    )


def _as_varied(message: str, cases: Cases) -> str:
    """A case's values are applied as --set is, but the user gave them under another option."""
    for key in cases.keys:
        message = message.replace(f"--set {key}:", f"--{'vary' if key in cases.axes else 'random'} {key}:")
    return message


def _resources(job: Job) -> tuple[Resources, str]:
    """Also returns what stands in front of the paths here but not at the client."""
    root = scratch_folder() if job.contents else None

    def here(path: Path) -> Path:
        return root.joinpath(*path.parts[1:]) if root else path

    for path, content in job.contents.items():
        here(path).parent.mkdir(parents=True, exist_ok=True)
        here(path).write_bytes(content)
    resources = Resources(here(job.folder))
    resources.files = {name: here(path) for name, path in job.files.items()}
    resources.built = {key: here(path) for key, path in job.built.items()}
    return resources, str(root or "")


def _run_case(job: Job, resources: Resources, number: int, values: Mapping[str, Any]) -> Outcome:
    result: Result | None
    try:
        scenario = LoadedScenario(job.document, resources, job.regime, {**job.overrides, **values}, drawn=job.keep)
        result = scenario.run(only_metrics=not job.keep)
        message = result.internal.record.message
    except PycosimError as error:
        result = getattr(error, "result", None)
        message = str(error)
    files = {}
    if job.keep and result:
        with tempfile.TemporaryDirectory(prefix="pycosim-") as folder:
            files = {path.name: path.read_bytes() for path in result.save(folder, report=False).iterdir()}
    if not result:
        return Outcome(number, f"invalid: {' '.join(message.split())}", {}, files)
    record = result.internal.record
    status = "ok" if record.status is Status.OK else f"{record.status.value}: {' '.join(message.split())}"
    return Outcome(number, status, record.metrics, files, tuple(record.warnings))


def serve() -> None:
    channel = Channel()
    logging.getLogger("pycosim").addHandler(logging.NullHandler())
    with contextlib.suppress(EOFError):
        job = channel.receive()
        resources, prefix = _resources(job)
        with contextlib.suppress(PycosimError):  # so that imports do not count against the first case's timeout
            LoadedScenario(job.document, resources, job.regime, job.overrides, drawn=False)
        channel.send("ready")
        while True:
            for number, values in channel.receive():
                outcome = _run_case(job, resources, number, values)
                channel.send(outcome._replace(status=outcome.status.replace(prefix, "")))
