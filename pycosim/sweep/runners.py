"""Hands batches of cases to worker processes, here or on a Dask cluster."""

from __future__ import annotations

import contextlib
import itertools
import logging
import queue
import threading
import uuid
from collections.abc import Callable, Generator, Iterator

from pycosim.support.errors import InputError, RunError
from pycosim.support.processes import Worker, WorkerDied, WorkerHung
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


def run_locally(
    job: SweepJob, batches_for: Batches, jobs: int, timeout: float | None
) -> Generator[CaseOutcome, None, None]:
    """Runs the cases in `jobs` worker processes, each served by a thread. Yields the outcomes as they come."""
    batches = batches_for(jobs)
    # A thread's last item is None, or the exception that stopped it.
    finished: queue.SimpleQueue[CaseOutcome | BaseException | None] = queue.SimpleQueue()
    runners = [CaseRunner(job, timeout) for _ in range(jobs)]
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

    for runner in runners:
        threading.Thread(target=work, args=(runner,), daemon=True).start()
    try:
        working = jobs
        while working:
            item = finished.get()
            if isinstance(item, BaseException):
                raise item
            if item is None:
                working -= 1
            else:
                yield item
    finally:
        for runner in runners:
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


def run_on_dask(
    job: SweepJob, batches_for: Batches, address: str, timeout: float | None
) -> Generator[CaseOutcome, None, None]:
    """Runs the cases on a Dask cluster, with a few batches queued for each thread. Yields them as they come."""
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
        shared = client.submit(_identity, job, key=f"pycosim-job-{token}")
        running = distributed.as_completed(loop=client.loop)

        def threads() -> int:
            return max(sum(client.nthreads().values()), _FEWEST_THREADS)

        batches = batches_for(threads())

        def top_up() -> None:
            room = _QUEUED_BATCHES_FOR_EACH_THREAD * threads() - running.count()
            for batch in itertools.islice(batches, max(room, 0)):
                key = f"pycosim-cases-{token}-{batch[0].number}"
                running.add(client.submit(_run_batch, token, shared, batch, timeout, key=key))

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


def _identity(job: SweepJob) -> SweepJob:
    return job
