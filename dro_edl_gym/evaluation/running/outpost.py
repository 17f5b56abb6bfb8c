"""The part of a run that lives on a Dask worker. Importing this needs the extra `cluster`."""

import threading
from importlib.metadata import version
from pathlib import Path
from typing import Any

from distributed import Reschedule, WorkerPlugin, get_worker

from dro_edl_gym.evaluation.running.process import Process
from dro_edl_gym.evaluation.running.worker import Job, Result, Setup

_IDLE_SECONDS = 60.0
_SHUTDOWN_SECONDS = 2.0


def run_job(name: str, pair: int, seed: int) -> Result:
    """The task that Dask runs."""
    outpost = get_worker().plugins.get(name)
    if outpost is None:
        raise ImportError(f"the worker {get_worker().address} could not load the run")
    result: Result = outpost.run(Job(pair, seed))
    return result


class Outpost(WorkerPlugin):  # type: ignore[misc]
    """Gives each of the worker's threads a `Process`, just as on the user's own machine."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._folder, self._version = setup, Path.cwd(), version("dro-edl-gym")

    def setup(self, worker: Any) -> None:
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._idle: list[Process] = []
        self._busy: set[Process] = set()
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
        process = self._take()
        try:
            result = process.run(job)
        finally:
            self._give_back(process)
        # A batch system that ends a job signals all its processes. That is not the episode's fault.
        if not process.alive and self._closed.wait(_SHUTDOWN_SECONDS):
            raise Reschedule
        return result

    def _take(self) -> Process:
        with self._lock:
            if self._closed.is_set():
                raise Reschedule
            # Where the user's folder is shared, relative paths then mean the same as at home.
            folder = self._folder if self._folder.is_dir() else None
            process = self._idle.pop() if self._idle else Process(self._setup, folder)
            self._busy.add(process)
        return process

    def _give_back(self, process: Process) -> None:
        """A command that was killed never says that it is done, so idle processes end by time."""
        with self._lock:
            self._busy.remove(process)
            self._idle.append(process)
            if self._timer:
                self._timer.cancel()
            self._timer = threading.Timer(_IDLE_SECONDS, self._end)
            self._timer.daemon = True
            self._timer.start()

    def _end(self, *busy: Process) -> None:
        with self._lock:
            ending, self._idle = [*self._idle, *busy], []
        for process in ending:
            process.dismiss()
        for process in ending:
            process.reap()
