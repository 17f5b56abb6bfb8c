"""Runs jobs on Dask distributed. Importing this needs the extra `cluster`."""

import queue
import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any

from distributed import Client, KilledWorker, Reschedule, WorkerPlugin, get_worker

from dro_edl_gym.evaluation.runner.pool import WorkerProcess
from dro_edl_gym.evaluation.runner.worker import Job, Result, Setup, StoppedError
from dro_edl_perception import InputError

_CONNECT_SECONDS = 10
_POLL_SECONDS = 1.0
_JOBS_PER_THREAD = 2  # One to run and one to hide the round trip. More would only take memory.
_IDLE_SECONDS = 60.0
_SHUTDOWN_SECONDS = 2.0


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`."""
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"--cluster: no Dask scheduler answers at {address} ({error}). "
            "Give the address that it printed on starting, as in tcp://HOST:8786."
        ) from error
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close()


def run_on_cluster(
    client: Any, setup: Setup, jobs: Iterator[Job], name: str, notify: Callable[[str], None]
) -> Generator[Result, None, None]:
    """One result for each job, in the order of finishing. Workers may come and go.

    `name` stands for the run, so that resuming it clears away what a killed command left behind.
    """
    address = client.scheduler.address
    try:
        # The scheduler hands a plug-in to each worker once, also to those that join later.
        client.register_plugin(_RunPlugin(setup), name=name)
        yield from _results(client, jobs, name, notify)
    except ImportError as error:
        raise StoppedError(
            f"{address}: {error}. Install the same dro-edl-gym for the scheduler and every worker"
        ) from error
    except Exception as error:
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        raise StoppedError(f"{address}: {type(error).__name__}: {cause}") from error
    finally:
        if client.status == "running":
            with suppress(Exception):
                client.unregister_worker_plugin(name)


def _results(
    client: Any, jobs: Iterator[Job], name: str, notify: Callable[[str], None]
) -> Iterator[Result]:
    pending: dict[Any, Job] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threads, counted = None, -_POLL_SECONDS
    try:
        while True:
            if client.status != "running":
                raise ConnectionError("the scheduler is gone")
            if time.monotonic() - counted >= _POLL_SECONDS:
                before, threads = threads, sum(client.nthreads().values())
                counted = time.monotonic()
                if not threads and before != 0:
                    notify(f"{client.scheduler.address} has no worker. Waiting for one to join.")
            room = _JOBS_PER_THREAD * (threads or 1) - len(pending)
            for job in islice(jobs, max(room, 0)):
                future = client.submit(run_job, name, job.pair, job.seed, pure=False)
                future.add_done_callback(finished.put)
                pending[future] = job
            if not pending:
                return
            try:
                future = finished.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            # A result can be lost with its worker. Dask then runs the job again, and this waits.
            yield _result(future, pending.pop(future))
    finally:
        if pending and client.status == "running":
            client.cancel(list(pending))


def _result(future: Any, job: Job) -> Result:
    try:
        result: Result = future.result()
    except KilledWorker:
        return Result.failed(job, "Every Dask worker that took this episode died. See their logs")
    finally:
        future.release()
    return result


def run_job(name: str, pair: int, seed: int) -> Result:
    """The task that Dask runs."""
    plugin = get_worker().plugins.get(name)
    if plugin is None:
        raise ImportError(f"the worker {get_worker().address} could not load the run")
    result: Result = plugin.run(Job(pair, seed))
    return result


class _RunPlugin(WorkerPlugin):  # type: ignore[misc]
    """Gives each of the worker's threads a `WorkerProcess`, just as on the user's own machine."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._folder, self._version = setup, Path.cwd(), version("dro-edl-gym")

    def setup(self, worker: Any) -> None:
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._idle: list[WorkerProcess] = []
        self._busy: set[WorkerProcess] = set()
        self._timer: threading.Timer | None = None

    def teardown(self, worker: Any) -> None:
        with self._lock:
            self._closed.set()
            busy = list(self._busy)
        # Not in Dask's event loop, which must not wait.
        threading.Thread(target=self._end, args=busy, daemon=True).start()

    def run(self, job: Job) -> Result:
        if (here := version("dro-edl-gym")) != self._version:
            raise ImportError(f"a worker has dro-edl-gym {here}, not {self._version}")
        process = self._acquire()
        try:
            result = process.run(job)
        finally:
            self._release(process)
        # A batch system that ends a job signals all its processes. That is no episode's error.
        if not process.alive and self._closed.wait(_SHUTDOWN_SECONDS):
            raise Reschedule
        return result

    def _acquire(self) -> WorkerProcess:
        with self._lock:
            if self._closed.is_set():
                raise Reschedule
            # Where the user's folder is shared, relative paths then mean the same as for the user.
            folder = self._folder if self._folder.is_dir() else None
            process = self._idle.pop() if self._idle else WorkerProcess(self._setup, folder)
            self._busy.add(process)
        return process

    def _release(self, process: WorkerProcess) -> None:
        """Idle processes end on a timer, since a command that was killed never unregisters."""
        with self._lock:
            self._busy.remove(process)
            self._idle.append(process)
            if self._timer:
                self._timer.cancel()
            self._timer = threading.Timer(_IDLE_SECONDS, self._end)
            self._timer.daemon = True
            self._timer.start()

    def _end(self, *busy: WorkerProcess) -> None:
        with self._lock:
            stopping, self._idle = [*self._idle, *busy], []
        for process in stopping:
            process.stop()
        for process in stopping:
            process.reap()
