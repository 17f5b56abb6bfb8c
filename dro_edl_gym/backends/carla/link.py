"""Calls into CARLA's client, which runs in a process of its own because it can abort."""

import os
from contextlib import suppress
from typing import Any

from dro_edl_controllers import Task
from dro_edl_gym.backends.carla.ledger import Ledger, read_ledger
from dro_edl_gym.backends.carla.process import Process
from dro_edl_gym.backends.carla.server import Server
from dro_edl_perception import MissingExtraError
from dro_edl_perception.errors import require_extra

_START_UP = 60.0  # [s] for Python to start on a busy machine
_SLACK = 5.0  # [s]
_SWEEP_TIMEOUT = 3.0  # [s]; the server is most likely dead by then


class Link:
    """Any failure ends the client, with the server left as it was found if it still answers."""

    def __init__(self, server: Server, task: Task) -> None:
        self._server, self._task = server, task
        self._process: Process | None = None
        self._left_behind: Ledger | None = None
        self._owner = os.getpid()

    @property
    def is_open(self) -> bool:
        return self._process is not None

    def open(self) -> str:
        """Connect, remove what an earlier client of ours had to leave, and give the release."""
        try:
            require_extra("carla", "carla")
        except MissingExtraError as error:
            hint = "(on x86-64 Linux or Windows, with Python 3.12 or older)"
            raise MissingExtraError(self._server.says(f"{error} {hint}")) from None
        self._process = Process()
        patience = _START_UP + 4 * self._server.timeout
        return str(self._ask((self._server, self._task, self._left_behind), patience))

    def call(self, method: str, *arguments: object, timeouts: float = 3) -> Any:
        """A method of the client's `Session`. A client that hangs is killed after `timeouts`."""
        return self._ask((method, *arguments), timeouts * self._server.timeout + _SLACK)

    def buffers(self) -> tuple[memoryview, memoryview]:
        """The camera's and the LiDAR's, until the next call."""
        return self._running().exchange.read()

    def close(self) -> None:
        if os.getpid() == self._owner:  # A fork must not end its parent's client.
            self._end()
            self._sweep()
            self._left_behind = None

    def _running(self) -> Process:
        if self._process is None:
            raise self._server.error("the episode ended with the connection. Call reset() first.")
        return self._process

    def _ask(self, request: tuple[Any, ...], patience: float) -> Any:
        process = self._running()
        try:
            answer = process.ask(request, patience)
        except EOFError:
            last_words = self._end()
            self._sweep()
            raise self._server.error(
                f"the client crashed or hung{f' ({last_words})' if last_words else ''}, as it "
                "does when a server dies. Restart the server if so, then call reset()."
            ) from None
        except BaseException:  # Ctrl-C has left half an answer in the pipe.
            self._end()
            raise
        if isinstance(answer, Exception):
            self._end()
            raise answer
        return answer

    def _end(self) -> str:
        process, self._process = self._process, None
        if process is None:
            return ""
        printed = process.end(2 * self._server.timeout + _SLACK)
        self._left_behind, last_words = read_ledger(printed, self._left_behind)
        return last_words

    def _sweep(self) -> None:
        """Have a new client undo what the last one could not."""
        if self._left_behind is None:
            return
        timeout = min(self._server.timeout, _SWEEP_TIMEOUT)
        brief = self._server.model_copy(update={"timeout": timeout})
        self._process = Process()
        try:
            with suppress(EOFError):
                self._process.ask((brief, self._task, self._left_behind), _START_UP)
        finally:
            self._end()
