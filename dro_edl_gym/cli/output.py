"""A long command's output: a result file that appears whole or not at all, and a progress bar."""

import itertools
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import rich.progress
from rich.console import Console

from dro_edl_gym.evaluation.storage.files import RUNS
from dro_edl_perception import InputError

_Item = TypeVar("_Item")


@contextmanager
def atomic_output(out: Path, *, overwrite: bool, flag: str = "--out") -> Iterator[Path]:
    """A temporary file that becomes `out` if the block succeeds. A bad `out` is refused first."""
    if out.is_dir():
        raise InputError(f"{out}: {flag} is a folder. Give the name of a file.")
    if os.path.lexists(out) and not out.is_file():
        raise InputError(f"{out}: {flag} is no ordinary file. Give the name of a new one.")
    if out.exists() and not overwrite:
        raise InputError(f"{out}: this exists already. Give {flag} a new file, or add --overwrite.")
    unfinished = out.with_name(f"{out.name}.{os.getpid()}.part")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        unfinished.touch()
    except OSError as error:
        cause = "its folder is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{out}: {cause}. Give {flag} a place that you can write to.") from None
    try:
        yield unfinished
    except BaseException:
        unfinished.unlink(missing_ok=True)
        raise
    if out.exists() and not overwrite:
        raise InputError(
            f"{out}: something else made this meanwhile. The result is in {unfinished}."
        )
    unfinished.replace(out)


def gif_path(out: Path | None, stem: str) -> Path:
    """The value of `--out`, or else the first of runs/STEM-1.gif and so on that is free."""
    names = (RUNS / f"{stem}-{number}.gif" for number in itertools.count(1))
    out = out or next(name for name in names if not os.path.lexists(name))
    if out.suffix.lower() != ".gif" or out.is_dir():
        raise InputError(f"{out}: this cannot be a GIF. Give --out a file that ends in .gif.")
    return out


def with_progress(items: Iterable[_Item], title: str, total: int) -> Iterable[_Item]:
    """`items`, with a bar on standard error while they last. A log file gets nothing."""
    console = Console(stderr=True)
    if not console.is_terminal:
        return items
    return rich.progress.track(items, title, total=total, console=console, transient=True)
