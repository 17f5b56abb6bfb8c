"""The files of a run folder, and ways to read and write them that survive being killed."""

import codecs
import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from dro_edl_perception import InputError
from dro_edl_perception.validation.files import read_bytes, read_text

RUNS = Path("runs")
MANIFEST, EPISODES, TRACES, ERRORS, REPORT = FILES = (
    "run.json",
    "episodes.csv",
    "traces.jsonl",
    "errors.log",
    "report.html",
)
LOCK = ".lock"


def encoded(text: str) -> bytes:
    """A file's name, and so a controller's, need not be valid Unicode."""
    return text.encode(errors="backslashreplace")


def decoded(path: Path) -> str:
    """The text of a file that we append to, also after other programs have saved it."""
    size = path.stat().st_size if path.is_file() else 0
    limit = 2 * size + 2**20  # A run may be writing to it.
    # A power cut can leave zeros at the end, and a full disk half a character.
    content = read_bytes(path, limit).rstrip(b"\0")
    if content.startswith(b"PK\x03\x04"):
        raise InputError(f"{path}: this is a workbook, not CSV. Save it as CSV (UTF-8).")
    try:
        text = codecs.getincrementaldecoder("utf-8-sig")().decode(content)
    except UnicodeDecodeError:
        return read_text(path, limit)
    return read_text(path, limit) if "\0" in text else text.lstrip("\ufeff").rstrip("\x1a")


def append(path: Path, text: str) -> None:
    with _naming(path), path.open("ab") as file:
        file.write(encoded(text))


def replace(path: Path, content: str | bytes) -> None:
    """Write a file atomically."""
    with replacing(path) as file:
        file.write(encoded(content) if isinstance(content, str) else content)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole and on the disk."""
    part = path.with_name(f".{os.getpid()}{path.suffix}.part")
    try:
        with _naming(path):
            with part.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            part.replace(path)
    finally:
        with suppress(OSError):  # It must not hide why the write failed.
            part.unlink()


class WriteError(InputError, OSError):
    """A file could not be written."""


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """The system's error for a full disk does not say which file it was."""
    try:
        yield
    except OSError as error:
        if not error.errno:
            raise
        raise WriteError(write_failure(path, error)) from error


def write_failure(place: object, error: OSError) -> str:
    """The place, the cause and the remedy."""
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Free some space" if full else "Check the disk, the path and your permissions"
    return f"{place}: {error.strerror}. {remedy}."
