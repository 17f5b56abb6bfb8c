"""The command that made a folder or a model, in a form that may be passed on with it."""

import re
import shlex
from pathlib import Path

from dro_edl_gym.evaluation.text import printable
from dro_edl_perception.detector.hugging_face import PREFIX, names_hugging_face
from dro_edl_perception.validation.files import read_text

_COMMAND_FILE = "command.txt"
_MAX_COMMAND_BYTES = 100_000


def command_line(*words: str | int | Path) -> str:
    """A `dro-edl` command. Of an absolute path only the last part is kept.

    >>> command_line("dataset", "--frames", 5, "--out", Path.home() / "my cars")
    "dro-edl dataset --frames 5 --out 'my cars'"
    """
    shown = (_portable(word) if isinstance(word, Path) else str(word) for word in words)
    return printable(shlex.join(["dro-edl", *shown]))


def portable_spec(text: str) -> str:
    """`NAME,key=value,...` with only the last part of each absolute path.

    >>> portable_spec("/home/me/mine.py:Mine,map=/data/a.toml,gains=sets/b.toml")
    'mine.py:Mine,map=a.toml,gains=sets/b.toml'
    """
    return re.sub(r"""(?<![^="'])(?:/|[A-Za-z]:[/\\])(?:[^,=]*[/\\])?""", "", text)


def portable_detector(name: str) -> str:
    """A value of `--detector` with only the last part of an absolute path.

    >>> portable_detector(f"hf:{Path.home() / 'detr'}"), portable_detector("hf:owner/model")
    ('hf:detr', 'hf:owner/model')
    """
    if names_hugging_face(name):
        return PREFIX + _portable(Path(name.strip()[len(PREFIX) :]))
    return _portable(Path(name))


def note_command(folder: Path, command: str) -> None:
    """Save the command that recorded `folder` in it."""
    (folder / _COMMAND_FILE).write_text(command + "\n", encoding="utf-8")


def noted_command(folder: Path) -> str | None:
    """The command that recorded `folder`, or None if it came from elsewhere."""
    path = folder / _COMMAND_FILE
    return read_text(path, _MAX_COMMAND_BYTES).strip() if path.is_file() else None


def _portable(path: Path) -> str:
    return path.name if path.is_absolute() else path.as_posix()
