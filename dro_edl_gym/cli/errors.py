"""Every failure as one line: place, cause and remedy."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from dro_edl_gym.evaluation.text import printable
from dro_edl_gym.plugins import describe
from dro_edl_perception import InputError, MissingExtraError

FAILED, MISUSED, INTERRUPTED = 1, 2, 130
"""Exit codes."""


def explain(error: Exception) -> tuple[str, int]:
    """The message and the exit code for `error`."""
    if isinstance(error, InputError | MissingExtraError):
        return str(error), FAILED
    # Typer's usage errors have no public base class that is the same in all its versions.
    if hasattr(error, "format_message"):
        command = getattr(getattr(error, "ctx", None), "command_path", "dro-edl")
        cause = error.format_message().rstrip(".")
        stop = "" if cause.endswith("?") else "."
        return f'{command}: {cause}{stop} See "{command} --help".', MISUSED
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        place = error.filename or "dro-edl"
        return f"{place}: {error.strerror}. Free some space, or write somewhere else.", FAILED
    if isinstance(error, OSError) and error.filename:
        place = error.filename2 or error.filename
        return f"{place}: {error.strerror}. Check the path and your permissions.", FAILED
    return f"dro-edl: {describe(error)}. Add --debug to see the traceback.", FAILED


@contextmanager
def episode_errors(env: str, controller: str, seed: int) -> Iterator[None]:
    """Names the episode in whatever it raises, but for a failure of the disk."""
    try:
        yield
    except (Exception, SystemExit) as error:
        if isinstance(error, OSError) and error.errno:
            raise
        raise InputError(
            f"{controller} in {env}, seed {seed}: {describe(error)}. "
            "Add --debug to see the traceback."
        ) from error


def complain(message: str) -> None:
    """Print `message` as one line on standard error."""
    print(printable(" ".join(line.strip() for line in message.split("\n"))), file=sys.stderr)
