"""One client process, and the pipes to it."""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from typing import Any

from dro_edl_gym.backends.carla.exchange import Exchange, shared_name

_WATCH_INTERVAL = 0.25  # [s]


class Process:
    """It cleans up and ends by itself when this process does, however that comes about."""

    def __init__(self) -> None:
        self._printed = tempfile.TemporaryFile()  # noqa: SIM115 - `end` closes it
        with shared_name() as (name, descriptors):
            self.exchange = Exchange(name)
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
        self._requests, self._answers = self._child.stdin, self._child.stdout
        self._deadline = float("inf")
        self._ended = threading.Event()
        threading.Thread(target=self._watch, name="carla-watchdog", daemon=True).start()

    def ask(self, request: tuple[Any, ...], patience: float) -> Any:
        """The answer. Raises `EOFError` if the process dies, or is killed for taking too long."""
        self._deadline = time.monotonic() + patience
        try:
            pickle.dump(request, self._requests)
            self._requests.flush()
            return pickle.load(self._answers)
        except (OSError, pickle.UnpicklingError) as error:
            raise EOFError from error
        finally:
            self._deadline = float("inf")

    def end(self, patience: float) -> str:
        """Let it clean up, and return what it has printed."""
        with suppress(OSError), self._requests:
            # A fork of this process may hold the pipe open, so closing it is not enough.
            pickle.dump(None, self._requests)
        self._answers.close()
        self._deadline = time.monotonic() + patience
        self._child.wait()
        self._ended.set()
        with self._printed:
            self._printed.seek(0)
            return self._printed.read().decode(errors="replace")

    def _watch(self) -> None:
        while not self._ended.wait(_WATCH_INTERVAL):
            if time.monotonic() > self._deadline:
                self._child.kill()
                return
