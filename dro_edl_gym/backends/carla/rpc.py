"""Remote calls into CARLA's client, which runs in a process of its own because it can abort."""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from typing import Any

from dro_edl_controllers import Task
from dro_edl_gym.backends.carla.cleanup import CleanupRecord, read_cleanup_record
from dro_edl_gym.backends.carla.server import Server
from dro_edl_gym.backends.carla.shared_memory import SharedFrames, shared_name
from dro_edl_perception import MissingExtraError
from dro_edl_perception.validation.errors import require_extra

_WATCHDOG_INTERVAL = 0.25  # [s]
_START_UP = 60.0  # [s] for Python to start on a busy machine
_SLACK = 5.0  # [s]
_CLEANUP_TIMEOUT = 3.0  # [s]; the server is most likely dead by then


class RpcClient:
    """Calls the child's methods. A failure ends it, and restores the server if that answers."""

    def __init__(self, server: Server, task: Task) -> None:
        self._server, self._task = server, task
        self._process: _ClientProcess | None = None
        self._left_behind: CleanupRecord | None = None
        self._owner = os.getpid()

    @property
    def is_open(self) -> bool:
        return self._process is not None

    def open(self) -> str:
        """Connect, clean up after an earlier client of ours, and return CARLA's version."""
        try:
            require_extra("carla", "carla")
        except MissingExtraError as error:
            hint = "(on x86-64 Linux or Windows, with Python 3.12 or older)"
            raise MissingExtraError(self._server.message(f"{error} {hint}")) from None
        self._process = _ClientProcess()
        timeout = _START_UP + 4 * self._server.timeout
        return str(self._request((self._server, self._task, self._left_behind), timeout))

    def call(self, method: str, *arguments: object, timeouts: float = 3) -> Any:
        """Call a method of `Session`. A client that hangs is killed after `timeouts` timeouts."""
        return self._request((method, *arguments), timeouts * self._server.timeout + _SLACK)

    def buffers(self) -> tuple[memoryview, memoryview]:
        """The camera's and the LiDAR's raw data, valid until the next call."""
        return self._running().frames.read()

    def close(self) -> None:
        """End the client, and undo what it could not."""
        if os.getpid() == self._owner:  # A fork must not end its parent's client.
            self._end()
            self._clean_up()
            self._left_behind = None

    def _running(self) -> "_ClientProcess":
        if self._process is None:
            raise self._server.error("the episode ended with the connection. Call reset() first.")
        return self._process

    def _request(self, message: tuple[Any, ...], timeout: float) -> Any:
        process = self._running()
        try:
            reply = process.request(message, timeout)
        except EOFError:
            last_line = self._end()
            self._clean_up()
            raise self._server.error(
                f"the client crashed or hung{f' ({last_line})' if last_line else ''}, as it "
                "does when a server dies. Restart the server if so, then call reset()."
            ) from None
        except BaseException:  # Ctrl-C has left half a reply in the pipe.
            self._end()
            raise
        if isinstance(reply, Exception):
            self._end()
            raise reply
        return reply

    def _end(self) -> str:
        process, self._process = self._process, None
        if process is None:
            return ""
        printed = process.end(2 * self._server.timeout + _SLACK)
        self._left_behind, last_line = read_cleanup_record(printed, self._left_behind)
        return last_line

    def _clean_up(self) -> None:
        """Have a new client undo what the last one could not."""
        if self._left_behind is None:
            return
        timeout = min(self._server.timeout, _CLEANUP_TIMEOUT)
        impatient = self._server.model_copy(update={"timeout": timeout})
        self._process = _ClientProcess()
        try:
            with suppress(EOFError):
                self._process.request((impatient, self._task, self._left_behind), _START_UP)
        finally:
            self._end()


class _ClientProcess:
    """The child process. It cleans up and exits when this process ends, for whatever reason."""

    def __init__(self) -> None:
        self._printed = tempfile.TemporaryFile()  # noqa: SIM115 - `end` closes it
        with shared_name() as (name, descriptors):
            self.frames = SharedFrames(name)
            # Not multiprocessing, which the daemonic workers of a vector environment may not use.
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-m", "dro_edl_gym.backends.carla.client", name],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._printed,
                pass_fds=descriptors,
                env={
                    **os.environ,
                    "PYTHONPATH": os.pathsep.join(map(str, sys.path)),
                    "OPENBLAS_NUM_THREADS": "1",
                },
                # Ctrl-C, or a signal to our whole group, must not cut its clean-up short.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        assert self._child.stdin and self._child.stdout
        self._requests, self._replies = self._child.stdin, self._child.stdout
        self._deadline = float("inf")
        self._ended = threading.Event()
        threading.Thread(target=self._watchdog, name="carla-watchdog", daemon=True).start()

    def request(self, message: tuple[Any, ...], timeout: float) -> Any:
        """The reply.

        Raises `EOFError` if the process dies, or is killed after `timeout` seconds.
        """
        self._deadline = time.monotonic() + timeout
        try:
            pickle.dump(message, self._requests)
            self._requests.flush()
            return pickle.load(self._replies)
        except (OSError, pickle.UnpicklingError) as error:
            raise EOFError from error
        finally:
            self._deadline = float("inf")

    def end(self, timeout: float) -> str:
        """Let it clean up, and return what it has printed."""
        with suppress(OSError), self._requests:
            # A fork of this process may hold the pipe open, so closing it is not enough.
            pickle.dump(None, self._requests)
        self._replies.close()
        self._deadline = time.monotonic() + timeout
        self._child.wait()
        self._ended.set()
        with self._printed:
            self._printed.seek(0)
            return self._printed.read().decode(errors="replace")

    def _watchdog(self) -> None:
        while not self._ended.wait(_WATCHDOG_INTERVAL):
            if time.monotonic() > self._deadline:
                self._child.kill()
                return
