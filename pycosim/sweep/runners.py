"""Hands batches of cases to worker processes, here or on a Dask cluster."""

from __future__ import annotations

import contextlib
import itertools
import logging
import queue
import threading
import uuid
from collections.abc import Callable, Generator, Iterator
from typing import Any

from pycosim.support.errors import InputError, RunError
from pycosim.support.processes import Worker, WorkerDied, WorkerHung
from pycosim.sweep.job import TIMED_OUT, Job, Outcome

Batch = list[tuple[int, dict[str, Any]]]
Batches = Callable[[int], Iterator[Batch]]  # for this many workers
_START_SECONDS = 300
_CONNECT_SECONDS = 15


class CaseRunner:
    """Keeps one worker process, and replaces it when a case crashes it or takes too long."""

    def __init__(self, job: Job, timeout: float | None) -> None:
        self._job, self._timeout = job, timeout
        self._worker: Worker | None = None
        self._said, self.is_closed = "", False

    def _started(self) -> Worker:
        if self._worker is None:
            self._worker = Worker("pycosim.sweep.job", lambda line: setattr(self, "_said", line))
            try:
                self._worker.send(self._job)
                self._worker.receive(_START_SECONDS)
            except (WorkerDied, WorkerHung) as error:
                self._drop()
                raise RunError(f"A worker could not start ({error}). Its last words: {self._said}") from None
        return self._worker

    def run(self, batch: Batch) -> Generator[Outcome, None, None]:
        while batch and not self.is_closed:
            worker = self._started()
            worker.send(batch)
            try:
                while batch:
                    yield worker.receive(self._timeout)
                    batch = batch[1:]
            except (WorkerDied, WorkerHung) as error:
                self._drop()
                status = f"{TIMED_OUT}{self._timeout:g} s" if isinstance(error, WorkerHung) else f"crashed: {error}"
                if not self.is_closed:
                    yield Outcome(batch[0][0], status, {}, {})
                batch = batch[1:]

    def _drop(self) -> None:
        worker, self._worker = self._worker, None
        if worker:
            worker.close(patience=0)

    def close(self) -> None:
        self.is_closed = True
        self._drop()


def run_locally(job: Job, batches_for: Batches, jobs: int, timeout: float | None) -> Generator[Outcome, None, None]:
    batches = batches_for(jobs)
    finished: queue.SimpleQueue[Outcome | BaseException | None] = queue.SimpleQueue()
    runners, lock = [CaseRunner(job, timeout) for _ in range(jobs)], threading.Lock()

    def work(runner: CaseRunner) -> None:
        try:
            while not runner.is_closed:
                with lock:
                    batch = next(batches, None)
                if batch is None:
                    break
                for outcome in runner.run(batch):
                    finished.put(outcome)
            finished.put(None)
        except BaseException as error:
            finished.put(error)

    for runner in runners:
        threading.Thread(target=work, args=(runner,), daemon=True).start()
    try:
        while jobs:
            item = finished.get()
            if isinstance(item, BaseException):
                raise item
            jobs -= item is None
            yield from [item] if item else []
    finally:
        for runner in runners:
            runner.close()


_idle_runners: dict[str, list[CaseRunner]] = {}  # on a Dask worker, by sweep


def _run_batch(token: str, job: Job, batch: Batch, timeout: float | None) -> list[Outcome]:
    idle = _idle_runners.setdefault(token, [])
    try:
        runner = idle.pop()
    except IndexError:
        runner = CaseRunner(job, timeout)
    outcomes = list(runner.run(batch))
    idle.append(runner)
    return outcomes


def _release(token: str) -> None:
    for runner in _idle_runners.pop(token, ()):
        runner.close()


def run_on_dask(job: Job, batches_for: Batches, address: str, timeout: float | None) -> Generator[Outcome, None, None]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs the cluster extra: pip install distributed") from None
    job.load_contents()
    token = uuid.uuid4().hex
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}). Start one with: dask scheduler") from None
    with client:
        # A task, unlike scattered data, is made again if the workers that held it die. Each fetches it once.
        shared = client.submit(_same, job, key=f"pycosim-job-{token}")
        running = distributed.as_completed(loop=client.loop)

        def threads() -> int:
            return max(sum(client.nthreads().values()), 2)

        batches = batches_for(threads())

        def top_up() -> None:
            room = 3 * threads() - running.count()
            for batch in itertools.islice(batches, max(room, 0)):
                running.add(
                    client.submit(_run_batch, token, shared, batch, timeout, key=f"pycosim-cases-{token}-{batch[0][0]}")
                )

        try:
            if not client.nthreads():
                logging.getLogger("pycosim").warning("The scheduler has no workers yet; the sweep waits for one.")
            top_up()
            for future in running:
                try:
                    yield from future.result()
                except RunError:
                    raise
                except Exception as error:
                    raise RunError(
                        f"The cluster failed: {type(error).__name__}: {error}\n"
                        "Each worker needs this version of pycosim. Run the sweep again to go on with it."
                    ) from None
                top_up()
        finally:
            with contextlib.suppress(Exception):
                client.run(_release, token, on_error="ignore")


def _same(job: Job) -> Job:
    return job
