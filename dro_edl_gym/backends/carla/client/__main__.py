"""Answers the parent's requests, and cleans up when they end or one fails."""

import os
import pickle
import signal
import sys
import traceback
from contextlib import ExitStack, suppress
from typing import BinaryIO

from dro_edl_gym.backends.carla.server import RELEASE, Server, ServerError
from dro_edl_gym.backends.carla.shared_memory import SharedFrames
from dro_edl_perception import MissingExtraError


def serve(requests: BinaryIO, replies: BinaryIO, frames: SharedFrames) -> None:
    """Call the `Session` methods that the parent requests, until it sends None or one fails."""
    server, task, left_behind = pickle.load(requests)
    try:
        with ExitStack() as stack:
            from dro_edl_gym.backends.carla.client.connection import Connection
            from dro_edl_gym.backends.carla.client.session import Session

            connection = stack.enter_context(Connection(server, task.dt, left_behind))
            session = Session(connection, task, frames)
            _send(connection.release, replies)
            while request := pickle.load(requests):
                method, *arguments = request
                _send(getattr(session, method)(*arguments), replies)
    except Exception as error:
        _send(_explained(error, server), replies)


def _send(reply: object, replies: BinaryIO) -> None:
    pickle.dump(reply, replies)
    replies.flush()


def _explained(error: Exception, server: Server) -> Exception:
    message = " ".join(str(error).split()).rstrip(".")
    if isinstance(error, ServerError):
        return error
    if isinstance(error, ImportError):
        remedy = 'In your clone, run: pip install --force-reinstall ".[carla]"'
        return MissingExtraError(server.message(f"carla cannot be imported ({message}). {remedy}"))
    if message.startswith("time-out"):
        return server.error(
            f"the server stopped answering for {server.timeout:g} s. Restart it if it has died, "
            "or else raise timeout; then call reset()."
        )
    explained = server.error(
        f"the client failed ({type(error).__name__}: {message}). Check that the server is CARLA "
        f"{RELEASE} and that no other program drives it; then call reset()."
    )
    explained.add_note("".join(traceback.format_exception(error)))
    return explained


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # The client prints its warnings on standard output.
    with suppress(OSError, EOFError, SystemExit):  # The parent has gone.
        serve(sys.stdin.buffer, pipe, SharedFrames(sys.argv[1]))
    os._exit(0)  # The client's threads can hang or abort an orderly exit.
