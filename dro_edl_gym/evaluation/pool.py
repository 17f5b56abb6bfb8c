"""Runs jobs on local processes.

Each worker holds one job at a time, so its death costs exactly that episode. The standard
library's pools hang or give up altogether when a worker dies.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait

from dro_edl_gym.evaluation.worker import Job, Result, Worker

MAX_WORKERS = 60 if os.name == "nt" else 256
"""Windows cannot wait on more pipes at once."""

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_GRACE = 5.0  # [s] for an idle worker to close its environment


def available_cores() -> int:
    """Those that this process may use, which under a job scheduler are not all the machine's."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MAX_WORKERS)


def run_jobs(jobs: Iterable[Job], workers: int) -> Generator[Result, None, None]:
    """One result for each job, in the order of finishing. Closing this ends the workers."""
    waiting = iter(jobs)
    processes: list[_Process] = []
    try:
        for _, job in zip(range(workers), waiting, strict=False):
            processes.append(_Process())
            processes[-1].assign(job)
        while busy := [process for process in processes if process.job]:
            # A dead worker's own children may hold its pipe open, so the pipe alone is not enough.
            wait([process.pipe for process in busy], timeout=1.0)
            for process in busy:
                if result := process.collect():
                    yield result
                    if following := next(waiting, None):
                        process.assign(following)
    finally:
        for process in processes:
            process.dismiss()
        for process in processes:
            process.reap()


class _Process:
    """A worker in a process of its own, which is replaced if it has died."""

    def __init__(self) -> None:
        self.job: Job | None = None
        self._start()

    def assign(self, job: Job) -> None:
        if not self._process.is_alive():
            self.pipe.close()
            self._start()
        self.job = job
        with suppress(OSError):  # If it dies just now, `collect` will find out.
            self.pipe.send(job)

    def collect(self) -> Result | None:
        """The job's result, or None while it is being worked on."""
        assert self.job is not None
        alive, result = self._process.is_alive(), None
        try:
            if self.pipe.poll():
                result = self.pipe.recv()
            elif alive:
                return None
        except (EOFError, OSError):
            pass
        if result is None:
            self.reap()
            result = Result.failed(self.job, _cause_of_death(self._process.exitcode))
        self.job = None
        return result

    def dismiss(self) -> None:
        self.pipe.close()
        if self.job:
            self._process.kill()

    def reap(self) -> None:
        self._process.join(_GRACE)
        self._process.kill()
        self._process.join()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,))
        with _one_thread_each(), _interrupts_ignored():
            self._process.start()
        theirs.close()


def _serve(pipe: Connection) -> None:
    # Ctrl-C reaches every process of the terminal; only the parent is to act on it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    worker = Worker()
    with suppress(EOFError, OSError):  # The parent has closed the pipe, or is gone.
        while True:
            pipe.send(worker.run(pipe.recv()))
    worker.close()


def _exit_with_parent() -> None:
    """A parent that is killed cannot end a worker whose controller never returns."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _cause_of_death(code: int | None) -> str:
    how = signal.strsignal(-code) if code and code < 0 else f"exit code {code}"
    return f"The worker process died ({how}), as after a crash or on running out of memory"


@contextmanager
def _one_thread_each() -> Iterator[None]:
    """The libraries read these variables as they load, so a worker has to inherit them."""
    before = {name: os.environ[name] for name in _THREAD_VARIABLES if name in os.environ}
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    try:
        yield
    finally:
        for name in _THREAD_VARIABLES:
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _interrupts_ignored() -> Iterator[None]:
    """A worker inherits this, and so prints no traceback if Ctrl-C comes during its imports."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
