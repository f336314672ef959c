"""Hands batches of cases to worker processes, here or on a Dask cluster."""

from __future__ import annotations

import contextlib
import itertools
import logging
import queue
import threading
import uuid
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import Any

from pycosim.support import checks
from pycosim.support.errors import InputError, RunError, listing
from pycosim.support.processes import Worker, WorkerDied, WorkerHung, core_count
from pycosim.sweep.job import TIMED_OUT, CaseOutcome, PendingCase, SweepJob

Batch = list[PendingCase]
Batches = Callable[[int], Iterator[Batch]]  # takes the number of workers
_START_SECONDS = 300
_CONNECT_SECONDS = 15
_FEWEST_THREADS = 2  # assumed for a cluster whose workers may still be starting
_QUEUED_BATCHES_FOR_EACH_THREAD = 3


class CaseRunner:
    """Keeps one worker process, and replaces it when a case crashes it or takes too long."""

    def __init__(self, job: SweepJob, timeout: float | None) -> None:
        self._job = job
        self._timeout = timeout
        self._worker: Worker | None = None
        self._last_output = ""
        self.is_closed = False

    def _note_output(self, line: str) -> None:
        self._last_output = line

    def _running_worker(self) -> Worker:
        if self._worker is None:
            self._worker = Worker("pycosim.sweep.worker", self._note_output)
            try:
                self._worker.send(self._job)
                self._worker.receive(_START_SECONDS)
            except (WorkerDied, WorkerHung) as error:
                self._stop_worker()
                raise RunError(f"A worker could not start ({error}). Its last words: {self._last_output}") from None
        return self._worker

    def run(self, batch: Batch) -> Generator[CaseOutcome, None, None]:
        """Yields an outcome for each case. After a crash or a timeout, a new worker takes the remaining cases."""
        while batch and not self.is_closed:
            worker = self._running_worker()
            worker.send(batch)
            try:
                while batch:
                    yield worker.receive(self._timeout)
                    batch = batch[1:]
            except (WorkerDied, WorkerHung) as error:
                self._stop_worker()
                status = f"{TIMED_OUT}{self._timeout:g} s" if isinstance(error, WorkerHung) else f"crashed: {error}"
                if not self.is_closed:
                    yield CaseOutcome(batch[0].number, status, metrics={}, files={})
                batch = batch[1:]

    def _stop_worker(self) -> None:
        worker = self._worker
        self._worker = None
        if worker:
            worker.close(patience=0)

    def close(self) -> None:
        self.is_closed = True
        self._stop_worker()


class LocalPool:
    """Keeps `jobs` worker processes, each served by a thread. They start when they are first needed."""

    def __init__(self, job: SweepJob, jobs: int, timeout: float | None) -> None:
        self._job = job
        self._runners = [CaseRunner(job, timeout) for _ in range(jobs)]

    def run(self, batches_for: Batches) -> Iterator[CaseOutcome]:
        """Yields the outcomes as they come."""
        batches = batches_for(len(self._runners))
        # A thread's last item is None, or the exception that stopped it.
        finished: queue.SimpleQueue[CaseOutcome | BaseException | None] = queue.SimpleQueue()
        lock = threading.Lock()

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

        for runner in self._runners:
            threading.Thread(target=work, args=(runner,), daemon=True).start()
        working = len(self._runners)
        while working:
            item = finished.get()
            if isinstance(item, BaseException):
                raise item
            if item is None:
                working -= 1
            else:
                self._require_unchanged_files()
                yield item

    def _require_unchanged_files(self) -> None:
        """Local workers read the user's files, so a case that ends after an edit may rest on either version."""
        if touched := self._job.watched.touched():
            raise RunError(
                f"{listing(touched)}: changed during the sweep, which was stopped. The cases before that are saved.\n"
                "Undo the change and run the same command to go on, or give --force to start anew."
            )

    def close(self) -> None:
        for runner in self._runners:
            runner.close()


_idle_runners: dict[str, list[CaseRunner]] = {}  # These live on a Dask worker, under each sweep's token.


def _run_batch(token: str, job: SweepJob, batch: Batch, timeout: float | None) -> list[CaseOutcome]:
    """The Dask task. It reuses a worker process from an earlier batch if one is idle."""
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


class DaskPool:
    """Runs cases on a Dask cluster, with a few batches queued for each thread. It connects when it is first needed."""

    def __init__(self, job: SweepJob, address: str, timeout: float | None) -> None:
        self._job = job
        self._address = address
        self._timeout = timeout
        self._token = uuid.uuid4().hex
        self._client: Any = None

    def _connect(self) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("--scheduler needs the cluster extra: pip install distributed") from None
        self._job.load_contents()
        try:
            self._client = distributed.Client(self._address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {self._address} ({error}). Start one with: dask scheduler"
            ) from None
        # A task, unlike scattered data, is made again if the workers that held it die. Each fetches it once.
        self._shared_job = self._client.submit(_identity, self._job, key=f"pycosim-job-{self._token}")
        if not self._client.nthreads():
            logging.getLogger("pycosim").warning("The scheduler has no workers yet; the sweep waits for one.")

    def _threads(self) -> int:
        return max(sum(self._client.nthreads().values()), _FEWEST_THREADS)

    def run(self, batches_for: Batches) -> Iterator[CaseOutcome]:
        """Yields the outcomes as they come."""
        if self._client is None:
            self._connect()
        import distributed

        client = self._client
        running = distributed.as_completed(loop=client.loop)
        batches = batches_for(self._threads())

        def top_up() -> None:
            room = _QUEUED_BATCHES_FOR_EACH_THREAD * self._threads() - running.count()
            for batch in itertools.islice(batches, max(room, 0)):
                key = f"pycosim-cases-{uuid.uuid4().hex}"
                running.add(client.submit(_run_batch, self._token, self._shared_job, batch, self._timeout, key=key))

        top_up()
        for future in running:
            try:
                outcomes = future.result()
            except RunError:
                raise
            except Exception as error:
                raise RunError(
                    f"The cluster failed: {type(error).__name__}: {error}\n"
                    "Each worker needs this version of pycosim. Run the sweep again to go on with it."
                ) from None
            yield from outcomes
            top_up()

    def close(self) -> None:
        if self._client is not None:
            with contextlib.closing(self._client), contextlib.suppress(Exception):
                self._client.run(_release, self._token, on_error="ignore")


Pool = LocalPool | DaskPool


@dataclass(frozen=True)
class PoolChoice:
    """Where cases run, and how long each may take."""

    jobs: int
    scheduler: str | None
    timeout: float | None

    @staticmethod
    def checked(jobs: int | None, scheduler: str | None, timeout: float | None) -> PoolChoice:
        if jobs is not None and scheduler:
            raise InputError("--jobs is for local processes, and --scheduler for a cluster. Give one of them.")
        return PoolChoice(
            core_count() if jobs is None else checks.whole("--jobs", jobs, least=1),
            scheduler,
            None if timeout is None else checks.positive("--timeout", timeout),
        )

    def pool_for(self, job: SweepJob) -> contextlib.closing[Pool]:
        if self.scheduler:
            return contextlib.closing(DaskPool(job, self.scheduler, self.timeout))
        return contextlib.closing(LocalPool(job, self.jobs, self.timeout))


def _identity(job: SweepJob) -> SweepJob:
    return job
