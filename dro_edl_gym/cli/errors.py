"""Every failure as one line: place, cause and remedy."""

import errno
import functools
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from dro_edl_gym.evaluation.storage.files import WriteError, write_failure
from dro_edl_gym.evaluation.text import printable
from dro_edl_gym.plugins import describe
from dro_edl_perception import InputError, MissingExtraError

FAILED, MISUSED, INTERRUPTED = 1, 2, 130
"""Exit codes."""
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EROFS, errno.ESTALE)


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
    if isinstance(error, OSError) and error.filename:
        place = error.filename2 or error.filename
        return f"{place}: {error.strerror}. Check the path and your permissions.", FAILED
    return f"dro-edl: {describe(error)}. Add --debug to see the traceback.", FAILED


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """`error`, and those during which it was raised. Libraries wrap a Ctrl-C or a full disk."""
    while error:
        yield error
        error = error.__context__


def writing(command: Callable[..., None], resumes: bool = False) -> Callable[..., None]:
    """`command`, with a failure of the disk told by its `--out` where the system names no file."""

    @functools.wraps(command)
    def wrapped(**options: object) -> None:
        try:
            command(**options)
        except Exception as error:
            disk = (e for e in causes(error) if isinstance(e, OSError) and e.errno in _DISK_FAULTS)
            if isinstance(error, InputError) or not (fault := next(disk, None)):
                raise
            message = write_failure(fault.filename or options.get("out") or "dro-edl", fault)
            then = "resumes from its last checkpoint" if resumes else "can then be run again"
            raise WriteError(f"{message} The same command {then}.") from error

    return wrapped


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
