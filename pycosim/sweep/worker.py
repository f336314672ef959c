"""The worker process of a sweep. It receives a job, and then runs batches of cases."""

from __future__ import annotations

import contextlib
import logging
import tempfile
from pathlib import Path

from pycosim.master.result import Result
from pycosim.results.record import Status
from pycosim.scenario.loaded import LoadedScenario
from pycosim.scenario.resources import Resources
from pycosim.support.errors import PycosimError
from pycosim.support.folders import scratch_folder
from pycosim.support.processes import Channel
from pycosim.sweep.job import CaseOutcome, PendingCase, SweepJob


def serve() -> None:
    """The process's main function."""
    channel = Channel()
    logging.getLogger("pycosim").addHandler(logging.NullHandler())
    with contextlib.suppress(EOFError):
        job = channel.receive()
        root = scratch_folder() if job.contents else None
        resources = _local_resources(job, root)
        # Loading once here keeps the time of imports out of the first case's timeout.
        with contextlib.suppress(PycosimError):
            LoadedScenario(job.document, resources, job.regime, job.overrides, drawn=False)
        channel.send("ready")
        while True:
            for case in channel.receive():
                outcome = _run_case(job, resources, case)
                if root:  # A message should show the paths that the user knows.
                    outcome = outcome._replace(status=outcome.status.replace(str(root), ""))
                channel.send(outcome)


def _local_resources(job: SweepJob, root: Path | None) -> Resources:
    """The job's files on this machine. Those that came with the job are written under `root`."""

    def local(path: Path) -> Path:
        return root.joinpath(*path.parts[1:]) if root else path

    for path, content in job.contents.items():
        local(path).parent.mkdir(parents=True, exist_ok=True)
        local(path).write_bytes(content)
    resources = Resources(local(job.folder))
    resources.files = {name: local(path) for name, path in job.files.items()}
    resources.built = {key: local(path) for key, path in job.built.items()}
    return resources


def _run_case(job: SweepJob, resources: Resources, case: PendingCase) -> CaseOutcome:
    result: Result | None
    try:
        scenario = LoadedScenario(job.document, resources, job.regime, {**job.overrides, **case.values}, drawn=job.keep)
        result = scenario.run(only_metrics=not job.keep)
        message = result.internal.record.message
    except PycosimError as error:
        result = getattr(error, "result", None)
        message = str(error)
    if not result:
        return CaseOutcome(case.number, f"invalid: {_on_one_line(message)}", metrics={}, files={})
    files = _saved_files(result) if job.keep else {}
    record = result.internal.record
    status = "ok" if record.status is Status.OK else f"{record.status.value}: {_on_one_line(message)}"
    return CaseOutcome(case.number, status, record.metrics, files, tuple(record.warnings))


def _saved_files(result: Result) -> dict[str, bytes]:
    with tempfile.TemporaryDirectory(prefix="pycosim-") as folder:
        return {path.name: path.read_bytes() for path in result.save(folder, report=False).iterdir()}


def _on_one_line(message: str) -> str:
    return " ".join(message.split())
