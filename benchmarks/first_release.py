"""Runs a benchmark's work with the first release's packages, beside the present ones."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT, RELEASE = Path(__file__).resolve().parents[1], "9728e0b"
PACKAGES = ("dro_edl_gym", "controllers", "perception")


@contextmanager
def released_source() -> Iterator[Path]:
    """A folder that holds the release's packages."""
    archive = subprocess.run(
        ["git", "-C", ROOT, "archive", RELEASE, *PACKAGES], stdout=subprocess.PIPE, check=False
    )
    if archive.returncode:
        sys.exit(f"Commit {RELEASE} is missing. Run this in a clone with the whole history.")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def server(script: str, source: Path) -> "subprocess.Popen[str]":
    """`script --serve`, with the packages in `source`."""
    paths = os.pathsep.join(str(source / each) for each in (".", *PACKAGES[1:]))
    return subprocess.Popen(
        [sys.executable, script, "--serve"],
        env={**os.environ, "PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def ask(process: "subprocess.Popen[str]", line: str) -> float:
    """The number with which a server answers a line."""
    assert process.stdin
    assert process.stdout
    print(line, file=process.stdin, flush=True)
    return float(process.stdout.readline() or sys.exit("A side has failed."))
