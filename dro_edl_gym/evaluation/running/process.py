"""A worker in a process of its own, so that a crash or a hang costs exactly one episode.

It is no `multiprocessing` child: Dask's workers may not have those, and they would run the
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
from contextlib import suppress
from pathlib import Path
from typing import IO

from dro_edl_gym.evaluation.running.serving import BUILD_SECONDS, CLOSE_SECONDS, RESULT
from dro_edl_gym.evaluation.running.worker import Job, Result, Setup

# Ctrl-C reaches every process of the terminal; only the parent is to act on it.
_PROGRAM = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[1:]; "
    "del sys.argv[1:]; from dro_edl_gym.evaluation.running.serving import serve; serve()"
)
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_TICK = 0.25  # [s]
_TIMEOUT = "Timeout ("
_FRAME = re.compile(r'File "(.*)", line (\d+)')


class Process:
    """Starts with its first job, and again after it has died. One thread at a time may `run`."""

    def __init__(self, setup: Setup, folder: Path | None = None) -> None:
        """`folder` is the working folder."""
        self._setup, self._folder = setup, folder
        self._child: subprocess.Popen[bytes] | None = None
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._dismissed = False

    @property
    def alive(self) -> bool:
        return self._child is not None and self._child.poll() is None

    def run(self, job: Job) -> Result:
        orders: list[Setup | Job] = [job]
        with self._lock:
            if self._dismissed:
                return Result.failed(job, "The worker was dismissed")
            if not self.alive:
                self._start()
                orders.insert(0, self._setup)
        assert self._child and self._child.stdin
        with suppress(OSError, ValueError):  # If it dies just now, `_answer` will find out.
            for order in orders:
                pickle.dump(order, self._child.stdin)
            self._child.stdin.flush()
        return self._answer(job)

    def dismiss(self) -> None:
        """Tell it to close its environment and end, for good. Any thread may."""
        with self._lock:
            self._dismissed = True
        self._hang_up()

    def reap(self) -> None:
        """Wait for the end of a dismissed process, and force it if need be."""
        if child := self._child:
            try:
                with suppress(subprocess.TimeoutExpired):
                    child.wait(CLOSE_SECONDS)
            finally:
                child.kill()
                child.wait()

    def _start(self) -> None:
        self._hang_up()
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=self._folder,
            env={**os.environ, **_ONE_THREAD},
        )
        self._lines = queue.SimpleQueue()
        threading.Thread(target=_relay, args=(self._child.stdout, self._lines), daemon=True).start()

    def _hang_up(self) -> None:
        if self._child and self._child.stdin:
            with suppress(OSError):
                self._child.stdin.close()

    def _answer(self, job: Job) -> Result:
        assert self._child
        limit, account = self._setup.episode_timeout, ""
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
                account += line.decode(errors="replace")
                continue
            if not alive:
                return Result.failed(job, _death(self._child.returncode), account.lstrip())
            # A worker that is stopped, or whose timer the controller took, gives no account.
            if waited >= (limit if _TIMEOUT in account else 2 * (limit + BUILD_SECONDS)):
                self._hang_up()
                self.reap()
                return Result.failed(job, *_hang(account, limit))


def _relay(pipe: IO[bytes], lines: "queue.SimpleQueue[bytes]") -> None:
    with pipe:
        for line in pipe:
            lines.put(line)


def _death(code: int) -> str:
    how = signal.strsignal(-code) if code < 0 else f"exit code {code}"
    return f"The worker process died ({how}), as after a crash or on running out of memory"


def _hang(account: str, limit: float) -> tuple[str, str]:
    """The message, and the stack of the main thread, which Python lists last."""
    stack = account.rstrip().rpartition("(most recent call first):\n")[2]
    frames = _FRAME.findall(stack)
    own = [frame for frame in frames if not frame[0].startswith((sys.base_prefix, sys.prefix))]
    place = next((f" ({Path(file).name}, line {line})" for file, line in own or frames), "")
    return (
        f"The episode was still running after {limit:g} s{place}. "
        "If it is only slow, raise --episode-timeout",
        f"Stack at the time limit (most recent call first):\n{stack}\n" if frames else "",
    )
