"""A pool of worker processes, in which a crash or a hang costs exactly one episode.

They are not `multiprocessing` children: Dask's workers may not have those, and they would run the
user's script again.
"""

import base64
import os
import pickle
import queue
import re
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO

from dro_edl_gym.evaluation.config import ServerAddress
from dro_edl_gym.evaluation.runner.worker import (
    BUILD_SECONDS,
    CLOSE_SECONDS,
    RESULT,
    Job,
    Result,
    Setup,
    StoppedError,
)

MAX_WORKERS = 256

# Ctrl-C reaches every process of the terminal; only the parent is to act on it.
_PROGRAM = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[1:]; "
    "del sys.argv[1:]; from dro_edl_gym.evaluation.runner.worker import serve; serve()"
)
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_TICK = 0.25  # [s]
_TIMEOUT = "Timeout ("
_FRAME = re.compile(r'File "(.*)", line (\d+)')


def available_cores() -> int:
    """Those that this process may use, which under a job scheduler are not all the machine's."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MAX_WORKERS)


def run_locally(setup: Setup, jobs: Iterator[Job], workers: int) -> Generator[Result, None, None]:
    """One result for each job, in the order of finishing. Closing this ends the workers."""
    with _Pool([WorkerProcess(setup) for _ in range(workers)]) as pool:
        for worker, job in zip(range(workers), jobs, strict=False):
            pool.assign(worker, job)
        for worker, result in pool.results():
            yield result
            if following := next(jobs, None):
                pool.assign(worker, following)


def run_on_servers(
    setup: Setup,
    jobs: Iterator[Job],
    servers: Sequence[ServerAddress],
    preflight_seed: int,
    notify: Callable[[str], None],
) -> Generator[Result, None, None]:
    """As `run_locally`, with a worker on each server.

    Before its first job and after every error, a server has to reset the scene that passed the
    preflight check. One that cannot is dropped, so its death costs only the episode that it held.
    """
    if (upcoming := next(jobs, None)) is None:
        return
    with _Pool([WorkerProcess(replace(setup, keywords=each.keywords)) for each in servers]) as pool:
        for worker in range(len(servers)):
            pool.assign(worker, Job(upcoming.pair, preflight_seed, probe=True))
        for worker, result in pool.results():
            failed = result.episode.outcome == "error"
            if not result.job.probe:
                yield result
            if failed and result.job.probe:
                notify(f"{servers[worker].name} gets no more episodes: {result.episode.message}")
            elif failed and upcoming:
                pool.assign(worker, Job(upcoming.pair, preflight_seed, probe=True))
            elif upcoming:
                pool.assign(worker, upcoming)
                upcoming = next(jobs, None)
    if upcoming:
        raise StoppedError("No server is left")


class WorkerProcess:
    """A worker's process. It starts with its first job, and again after it has died.

    One thread at a time may call `run`.
    """

    def __init__(self, setup: Setup, folder: Path | None = None) -> None:
        """`folder` is the working folder."""
        self._setup, self._folder = setup, folder
        self._child: subprocess.Popen[bytes] | None = None
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._stopped = False

    @property
    def alive(self) -> bool:
        return self._child is not None and self._child.poll() is None

    def run(self, job: Job) -> Result:
        """Run one job. A crash or a hang gives a result with the outcome "error"."""
        requests: list[Setup | Job] = [job]
        with self._lock:
            if self._stopped:
                return Result.failed(job, "The worker was stopped")
            if not self.alive:
                self._start()
                requests.insert(0, self._setup)
        assert self._child and self._child.stdin
        with suppress(OSError, ValueError):  # If it dies just now, `_await_result` will find out.
            for request in requests:
                pickle.dump(request, self._child.stdin)
            self._child.stdin.flush()
        return self._await_result(job)

    def stop(self) -> None:
        """Tell it to close its environment and exit for good. Any thread may call this."""
        with self._lock:
            self._stopped = True
        self._close_stdin()

    def reap(self) -> None:
        """Wait for a stopped process to exit, and kill it if need be."""
        if child := self._child:
            try:
                with suppress(subprocess.TimeoutExpired):
                    child.wait(CLOSE_SECONDS)
            finally:
                child.kill()
                child.wait()

    def _start(self) -> None:
        self._close_stdin()
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=self._folder,
            env={**os.environ, **_ONE_THREAD},
        )
        self._lines = queue.SimpleQueue()
        threading.Thread(target=_relay, args=(self._child.stdout, self._lines), daemon=True).start()

    def _close_stdin(self) -> None:
        if self._child and self._child.stdin:
            with suppress(OSError):
                self._child.stdin.close()

    def _await_result(self, job: Job) -> Result:
        assert self._child
        limit, dump = self._setup.episode_timeout, ""
        waited = 0.0  # Counted in ticks, so that the time for which a run is suspended is not.
        while True:
            # A dead worker's own children may hold its pipe open, so the pipe alone is not enough.
            alive = self.alive
            try:
                line = self._lines.get(timeout=_TICK)
            except queue.Empty:
                waited += _TICK
            else:
                if line.startswith(RESULT) and line.endswith(b"\n"):
                    result: Result = pickle.loads(base64.b64decode(line.removeprefix(RESULT)))
                    return result
                dump += line.decode(errors="replace")
                continue
            if not alive:
                return Result.failed(job, _crash_message(self._child.returncode), dump.lstrip())
            # A worker that is suspended, or whose timer the controller took, dumps no stack.
            if waited >= (limit if _TIMEOUT in dump else 2 * (limit + BUILD_SECONDS)):
                self._close_stdin()
                self.reap()
                return Result.failed(job, *_hang_report(dump, limit))


class _Pool:
    """A thread waits on each process, so that the caller can take results as they come."""

    def __init__(self, processes: list[WorkerProcess]) -> None:
        self._processes = processes
        self._results: queue.SimpleQueue[tuple[int, Result | Exception]] = queue.SimpleQueue()
        self._busy = 0

    def __enter__(self) -> "_Pool":
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes:
            process.stop()
        for process in self._processes:
            process.reap()

    def assign(self, worker: int, job: Job) -> None:
        self._busy += 1
        threading.Thread(target=self._wait_for, args=(worker, job), daemon=True).start()

    def results(self) -> Iterator[tuple[int, Result]]:
        """Until no worker is busy."""
        while self._busy:
            try:
                # On Windows, Ctrl-C does not end a wait that has no timeout.
                worker, result = self._results.get(timeout=1.0)
            except queue.Empty:
                continue
            self._busy -= 1
            if isinstance(result, Exception):
                raise StoppedError(f"A worker could not be started: {result}") from result
            yield worker, result

    def _wait_for(self, worker: int, job: Job) -> None:
        try:
            self._results.put((worker, self._processes[worker].run(job)))
        except Exception as error:
            self._results.put((worker, error))


def _relay(pipe: IO[bytes], lines: "queue.SimpleQueue[bytes]") -> None:
    with pipe:
        for line in pipe:
            lines.put(line)


def _crash_message(code: int) -> str:
    how = signal.strsignal(-code) if code < 0 else f"exit code {code}"
    return f"The worker process died ({how}), as after a crash or on running out of memory"


def _hang_report(dump: str, limit: float) -> tuple[str, str]:
    """The message, and the stack of the main thread, which Python lists last."""
    stack = dump.rstrip().rpartition("(most recent call first):\n")[2]
    frames = _FRAME.findall(stack)
    own = [frame for frame in frames if not frame[0].startswith((sys.base_prefix, sys.prefix))]
    place = next((f" ({Path(file).name}, line {line})" for file, line in own or frames), "")
    return (
        f"The episode was still running after {limit:g} s{place}. "
        "If it is only slow, raise --episode-timeout",
        f"Stack at the time limit (most recent call first):\n{stack}\n" if frames else "",
    )
