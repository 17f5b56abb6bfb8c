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
    for number, line in enumerate(read_text(path, limit).split("\n"), start=1):
        # Files that were joined end to end have byte-order marks in the middle.
        if content := line.replace("\ufeff", "").strip():
            yield f"{path}: line {number}", content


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
