"""A progress bar for a pass over a data set."""

from collections.abc import Iterable
from typing import TypeVar

import rich.progress
from rich.console import Console

T = TypeVar("T")


def track(items: Iterable[T], title: str, total: int) -> Iterable[T]:
    """`items`, with a bar on standard error while they last. A log file gets nothing."""
    console = Console(stderr=True)
    if not console.is_terminal:
        return items
    return rich.progress.track(items, title, total=total, console=console, transient=True)
