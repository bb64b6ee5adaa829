"""Where jobs run: in this process, in local worker processes, or on a Dask cluster."""

import itertools
import multiprocessing
import os
import threading
from collections.abc import Iterable, Iterator
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

from electmodels._errors import InputError
from electmodels._runtime import core_count
from electmodels._version import __version__
from electmodels.batch._jobs import Job
from electmodels.batch._work import Outcome, describe_runtime, failure, run_jobs

_STACKED_JOBS = 128
_DIED = "Its worker process died, most likely for lack of memory."


class Local:
    """Threads of this process. Compiled code releases the GIL, so they fill the cores."""

    def __init__(self, device: str | None) -> None:
        self.device = device
        self.runtime = describe_runtime(device)
        self.slots = core_count() if self.runtime["device"] == "cpu" else 1
        self.pool: Any = futures.ThreadPoolExecutor(self.slots)

    def outcomes(self, jobs: Iterable[Job]) -> Iterator[Outcome]:
        """Each job's outcome as it finishes. Few are under way at once, so memory stays flat."""
        remaining = iter(jobs)
        size = 1 if self.runtime["device"] == "cpu" else _STACKED_JOBS
        running: dict[Any, list[Job]] = {}
        while True:
            while len(running) < self.window() and (
                task := list(itertools.islice(remaining, size))
            ):
                running[self.submit(task)] = task
            if not running:
                return
            for finished in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                yield from self.collect(finished, running.pop(finished))

    def window(self) -> int:
        return 2 * self.slots

    def submit(self, task: list[Job]) -> Any:
        return self.pool.submit(run_jobs, task, self.device)

    def collect(self, finished: Any, task: list[Job]) -> list[Outcome]:
        return finished.result()

    def close(self) -> None:
        self.pool.shutdown(wait=False, cancel_futures=True)


class Processes(Local):
    """Spawned, since JAX's threads do not survive a fork."""

    def __init__(self, device: str | None, workers: int) -> None:
        self.device, self.slots = device, workers
        self.pool = _spawn_pool(workers)
        try:
            self.runtime = self.pool.submit(describe_runtime, device).result()
        except BrokenProcessPool:
            raise InputError(
                "The worker processes could not start. In a script, call run() under "
                "if __name__ == '__main__':"
            ) from None

    def submit(self, task: list[Job]) -> Any:
        try:
            return super().submit(task)
        except BrokenProcessPool:
            self.pool = _spawn_pool(self.slots)
            return super().submit(task)

    def collect(self, finished: Any, task: list[Job]) -> list[Outcome]:
        try:
            return finished.result()
        except BrokenProcessPool:
            return [self._alone(job) for job in task]

    def close(self) -> None:
        self.pool.shutdown(cancel_futures=True)

    def _alone(self, job: Job) -> Outcome:
        """One death breaks every job under way. Only a job that also dies alone is at fault."""
        with _spawn_pool(1) as pool:
            try:
                return pool.submit(run_jobs, [job], self.device).result()[0]
            except BrokenProcessPool:
                return failure(job, _DIED)


class Cluster(Local):
    """An existing Dask cluster, which itself reruns the jobs of a worker that dies."""

    def __init__(self, device: str | None, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("A scheduler needs Dask: install electmodels[cluster].") from None
        self.device, self.dask = device, distributed
        self._suspects: list[Job] = []
        try:
            self.client = distributed.Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach the Dask scheduler at {address!r}: {error}") from None
        self.pool = self.client.get_executor(pure=False)
        try:
            self.runtime = self._worker_runtime()
        except BaseException:
            self.close()
            raise

    def outcomes(self, jobs: Iterable[Job]) -> Iterator[Outcome]:
        """Dask blames all the jobs on a dying worker. Only one that dies alone is at fault."""
        yield from super().outcomes(jobs)
        suspects, self._suspects = self._suspects, []
        for job in suspects:
            yield from list(super().outcomes([job])) or [failure(job, _DIED)]

    def window(self) -> int:
        # Enough waiting work for an adaptive cluster to see a reason to grow.
        return 64 + 2 * self.client.scheduler_info().get("total_threads", 0)

    def collect(self, finished: Any, task: list[Job]) -> list[Outcome]:
        try:
            return finished.result()
        except self.dask.KilledWorker:
            self._suspects += task
            return []
        except futures.CancelledError:
            raise InputError("The Dask scheduler is gone. Run again to resume.") from None

    def close(self) -> None:
        self.client.close()

    def _worker_runtime(self) -> dict[str, Any]:
        runtime = self.pool.submit(describe_runtime, self.device).result()
        if runtime["versions"]["electmodels"] != __version__:
            raise InputError(
                f"The workers have electmodels {runtime['versions']['electmodels']}, and this is "
                f"{__version__}. Install one version everywhere."
            )
        return runtime


@contextmanager
def executor(device: str | None, workers: int | None, scheduler: str | None) -> Iterator[Local]:
    chosen: Local
    if scheduler is not None:
        chosen = Cluster(device, scheduler)
    else:
        chosen = Local(device) if workers is None else Processes(device, workers)
    try:
        yield chosen
    finally:
        chosen.close()


def _spawn_pool(workers: int) -> futures.ProcessPoolExecutor:
    return futures.ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)


def _start_worker() -> None:
    # Otherwise the first worker would take most of a shared GPU's memory.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)
