"""The `dro-edl` command: a module for each subcommand, and what they share."""

import io
import signal
import sys
from collections.abc import Sequence

from dro_edl_gym.cli.errors import INTERRUPTED, causes, complain, explain


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the `dro-edl` command.

    A failure is one line on standard error. With `--debug`, its exception is raised instead.

    Args:
        arguments: The words after `dro-edl`. None takes them from `sys.argv`.

    Returns:
        The exit code, which is 0 on success, 1 on a failure, 2 for a misused flag and 130 after
            Ctrl-C.
    """
    given = list(sys.argv[1:] if arguments is None else arguments)
    # Taken out here, `--debug` works in any position and for every subcommand.
    rest = [argument for argument in given if argument != "--debug"]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name may not fit the code page.
    try:
        from dro_edl_gym.cli.app import app

        if getattr(signal.getsignal(signal.SIGINT), "__module__", None) == "dro_edl_gym":
            signal.signal(signal.SIGINT, signal.default_int_handler)
        code = app(args=rest or ["--help"], prog_name="dro-edl", standalone_mode=False)
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception as error:
        if any(isinstance(each, KeyboardInterrupt) for each in causes(error)):
            return INTERRUPTED
        if rest != given:
            raise
        message, code = explain(error)
        complain(message)
    return code if isinstance(code, int) else 0
