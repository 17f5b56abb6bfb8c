"""What a long job shows on standard error while it runs."""

import sys

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TextColumn,
    TimeRemainingColumn,
)

from dro_edl_gym.evaluation.text import printable


def progress_bar() -> Progress:
    """Make a progress bar on standard error, which shows only if that is a terminal.

    Returns:
        A `rich.progress.Progress`, to be used as a context manager. It vanishes on exit.
    """
    console = Console(stderr=True)
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )


def notify(message: str) -> None:
    """Print a line on standard error, with control characters escaped."""
    print(printable(message), file=sys.stderr)
