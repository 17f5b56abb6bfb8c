"""Which folder a run gets, and keeping other runs out of it."""

import errno
import itertools
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

from dro_edl_gym.evaluation.settings import Settings
from dro_edl_gym.evaluation.storage.files import FILES, LOCK, RECORD, RUNS
from dro_edl_gym.evaluation.storage.record import Record, setting_changes
from dro_edl_perception import InputError

_ELSEWHERE = "Give --out another folder, or omit it for a fresh one."


def refuse_if_foreign(path: Path, settings: Settings) -> None:
    """What can be seen without building anything. A run under way must keep its servers."""
    if (path / RECORD).is_file():
        _refuse(path, setting_changes(Record.read(path / RECORD).settings, settings))
        if (path / LOCK).exists():
            _locked(path).close()
    elif taken := [name for name in FILES if os.path.lexists(path / name)]:
        raise InputError(f"{path}: this folder has {taken[0]}, but no run to resume. {_ELSEWHERE}")


@contextmanager
def claim(out: Path | None, record: Record, even_complete: bool = False) -> Iterator[Path]:
    """A folder that is empty or holds this very run, and is ours alone until the block ends.

    Without `out`, that is the newest unfinished run of this kind under `RUNS`, or a fresh folder.
    """
    try:
        path, lock = (out, _claimed(out, record)) if out else _under_runs(record, even_complete)
    except OSError as error:
        cause = "this is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"{out or RUNS}: {cause}. Give --out a folder that you can write to."
        ) from error
    with lock:
        yield path


def fresh_folder(prefix: str = "") -> Path:
    RUNS.mkdir(exist_ok=True)
    name = prefix + datetime.now().strftime("%Y-%m-%d_%H-%M-%S")
    for attempt in itertools.count(1):
        path = RUNS / (name if attempt == 1 else f"{name}_{attempt}")
        with suppress(FileExistsError):
            path.mkdir()
            break
    return path


def _under_runs(record: Record, even_complete: bool) -> tuple[Path, BinaryIO]:
    for file in sorted(RUNS.glob(f"????-??-??_??-??-??*/{RECORD}"), reverse=True):
        with suppress(InputError, OSError):
            earlier = Record.read(file)
            if (even_complete or not earlier.complete) and not any(earlier.changes(record)):
                return file.parent, _claimed(file.parent, record)
    path = fresh_folder()
    return path, _claimed(path, record)


def _claimed(path: Path, record: Record) -> BinaryIO:
    path.mkdir(parents=True, exist_ok=True)
    lock = _locked(path)
    try:
        if (path / RECORD).exists():
            _refuse(path, Record.read(path / RECORD).changes(record))
    except BaseException:
        lock.close()
        raise
    return lock


def _refuse(path: Path, changes: Iterable[str]) -> None:
    for change in changes:
        raise InputError(
            f"{path}: this folder already holds a run, made with {change}. {_ELSEWHERE}"
        )


def _locked(path: Path) -> BinaryIO:
    """The system ends this lock with its process, so a run that is killed leaves none behind."""
    file = (path / LOCK).open("ab")
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):  # Others mean a file system without locks.
            file.close()
            raise InputError(
                f"{path}: another run is writing here. Wait for it, or give --out another folder."
            ) from None
    return file
