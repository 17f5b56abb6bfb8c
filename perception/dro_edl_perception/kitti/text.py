"""The lines and numbers that KITTI's text files are made of."""

import math
from collections.abc import Iterator
from pathlib import Path

from dro_edl_perception.validation.errors import InputError
from dro_edl_perception.validation.files import read_text

_MAX_TEXT_BYTES = 1_000_000
MAX_TABLE_BYTES = 100_000_000
_MAX_MAGNITUDE = 1e9


def read_lines(path: Path, limit: int = _MAX_TEXT_BYTES) -> Iterator[tuple[str, str]]:
    """Each line that is not blank, after its place as an error message gives it."""
    return iter(numbered_lines(path, limit).values())


def numbered_lines(path: Path, limit: int) -> dict[int, tuple[str, str]]:
    """As `read_lines`, by their position from 0, in which blank lines count."""
    # Files that were joined end to end have byte-order marks in the middle.
    lines = (line.replace("\ufeff", "").strip() for line in read_text(path, limit).split("\n"))
    return {index: (f"{path}: line {index + 1}", line) for index, line in enumerate(lines) if line}


def parse_count(word: str, place: str, least: int = 0) -> int:
    """The whole number that `word` spells."""
    value = parse_number(word, place)
    if value < least or not value.is_integer():
        raise InputError(f'{place}: "{word[:30]}" is not valid. Give a whole number from {least}.')
    return int(value)


def parse_number(word: str, place: str, limit: float = _MAX_MAGNITUDE) -> float:
    """The finite number that `word` spells. `place` names the file and the field."""
    shown = word[:30]
    try:
        value = float(word.replace("−", "-"))
    except ValueError:
        raise InputError(
            f'{place}: "{shown}" is not a number. Write one with a decimal point, such as 1.5.'
        ) from None
    if not math.isfinite(value):
        raise InputError(f'{place}: "{shown}" is not finite. Write a finite number.')
    if abs(value) > limit:
        raise InputError(f'{place}: "{shown}" is beyond ±{limit:g}. Check its unit.')
    return value
