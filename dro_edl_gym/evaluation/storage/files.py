"""The files of a run folder, and ways to write them that survive being killed."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

RUNS = Path("runs")
RECORD, EPISODES, TRACES, ERRORS, REPORT = FILES = (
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


def append(path: Path, text: str) -> None:
    with path.open("ab") as file:
        file.write(encoded(text))


def replace(path: Path, content: str | bytes) -> None:
    with replacing(path) as file:
        file.write(encoded(content) if isinstance(content, str) else content)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole and on the disk."""
    part = path.with_name(f".{os.getpid()}{path.suffix}.part")
    try:
        with part.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        part.replace(path)
    finally:
        part.unlink(missing_ok=True)
