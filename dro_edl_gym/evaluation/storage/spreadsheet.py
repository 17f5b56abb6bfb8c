"""Reads CSV rows and cells, also from a file that was cut short or saved by a spreadsheet."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from dro_edl_gym.evaluation.config import MAX_SEED
from dro_edl_gym.evaluation.episode import OUTCOMES
from dro_edl_gym.evaluation.storage.files import decoded, encoded
from dro_edl_gym.evaluation.text import spreadsheet_safe
from dro_edl_perception import InputError

_DELIMITERS = ",;\t|"
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_TITLE_LINES = 20

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_WHOLE = re.compile(r"\+?([0-9]{1,15})([.,]0{1,2}|[.,]0{4,})?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
# Groups of thousands, where a space or a decimal mark after them leaves no doubt.
_THOUSANDS = re.compile(
    r"\d{1,3}((,\d{3})+\.\d+|(\.\d{3})+,\d+|([ \xa0\u202f'’]\d{3})+([.,]\d+)?)", re.ASCII
)
_FURTHEST = 100_000  # [m]
_NOTHING = {"", "nan", "inf", "na", "n/a", "#n/a"}


class CellError(ValueError):
    """What is wrong with a cell, to follow its quoted text."""


class Sheet:
    """`header` is the first line that has one of `names`, and iterating gives the rows below."""

    def __init__(self, path: Path, names: set[str]) -> None:
        self.path = path
        self._text = decoded(path)
        self.ends_in_a_line_break = self._text.endswith(("\n", "\r"))
        self._above, self.delimiter, self.header = self._find_header(names)

    def __iter__(self) -> Iterator[tuple[int, list[str] | None, bool]]:
        """Each row's line number, its cells, and whether it is the last.

        The cells are None if the file ends inside a quotation.
        """
        reader = csv.reader(self._lines(self._above), delimiter=self.delimiter, strict=True)
        held: tuple[int, list[str] | None] | None = None
        line = self._above + 1
        while True:
            try:
                cells = next(reader, None)
                if cells is None:
                    break
            except csv.Error as error:
                if "end of data" not in str(error) or self._above + reader.line_num - line > 3:
                    raise InputError(
                        f"{self.path}, line {line}: a quotation mark is out of place ({error}). "
                        "Correct that line."
                    ) from None
                cells = None
            if held:
                yield *held, False
            held, line = (line, cells), self._above + reader.line_num + 1
        if held:
            yield *held, True

    def _lines(self, skip: int) -> Iterator[str]:
        return islice((line[0] for line in _LINE.finditer(self._text)), skip, None)

    def _find_header(self, names: set[str]) -> tuple[int, str, list[str]]:
        for number, line in enumerate(islice(self._lines(0), _TITLE_LINES), start=1):
            for delimiter in _DELIMITERS:
                cells = next(csv.reader([line[:100_000]], delimiter=delimiter))
                if len(names & set(map(column_name, cells))) > 1:
                    return number, delimiter, [cell.strip() for cell in cells]
        raise InputError(
            f"{self.path}: no line names the columns, such as env, controller and seed. "
            "Put the header back, and save the file as CSV."
        )


class Numbers:
    """Reads one file's numbers, all of which must have the same decimal mark."""

    def __init__(self, delimiter: str) -> None:
        self._mark = ""
        self._usual = "," if delimiter == ";" else "."
        self.ambiguous = False
        """Whether every mark so far is the unusual one before three digits, as in thousands."""

    def real(self, cell: str) -> float:
        text = cell.strip()
        if text.lower() in _NOTHING:
            return math.nan
        if _THOUSANDS.fullmatch(text):
            text = text.replace(next(sign for sign in text if not sign.isdigit()), "")
        if not _NUMBER.fullmatch(text):
            raise CellError("is not a number; a spreadsheet may have made it a date or grouped it")
        if mark := "," if "," in text else "." if "." in text else "":
            if self._mark not in ("", mark):
                raise CellError(f'has "{mark}" where the numbers above have "{self._mark}"')
            grouped = mark != self._usual and bool(_GROUPED.fullmatch(text))
            self.ambiguous, self._mark = grouped and (self.ambiguous or not self._mark), mark
        value = float(text.replace(",", "."))
        if not 0 <= value < 1e100:
            raise CellError("is out of range")
        return value

    def distance(self, cell: str) -> float:
        value = self.real(cell)
        if value >= _FURTHEST and value.is_integer():
            raise CellError("is too far; a spreadsheet may have dropped its decimal point")
        return value

    def share(self, cell: str) -> float:
        text = cell.strip()
        value = self.real(text[:-1]) / 100 if text.endswith("%") else self.real(text)
        if value > 1:
            raise CellError("is above 1; a spreadsheet may have dropped its decimal point")
        return value

    def count(self, cell: str) -> float:
        return math.nan if cell.strip().lower() in _NOTHING else whole(cell)


class Names:
    """Reads environments or controllers. Knows those `typed` in any form that they may take."""

    def __init__(self, typed: Iterable[str]) -> None:
        self._known: dict[str, str] = {}
        for name in (names := list(typed)):
            stored = encoded(spreadsheet_safe(name))
            # Excel takes a UTF-8 file without a mark for Windows-1252.
            for form in (stored.decode(), stored.decode("cp1252", errors="replace")):
                self._known[_loose(form)] = name
        self._exact = {spreadsheet_safe(name): name for name in names}

    def __call__(self, cell: str) -> str:
        if cell not in self._exact:
            if not cell.strip():
                raise CellError("is empty")
            if re.fullmatch(r"#[A-Z/0]+[?!]|Err:\d+", cell.strip()):
                raise CellError("is a spreadsheet's error, where a name was taken for a formula")
            self._exact[cell] = self._known.get(_loose(cell), unescaped(cell.strip()))
        return self._exact[cell]


def column_name(heading: str) -> str:
    """
    >>> column_name(" Min Gap")
    'min_gap'
    """
    return re.sub(r"[\s-]+", "_", heading.strip().lower())


def written(value: float) -> str:
    """
    >>> written(3.0), written(0.12345678), written(math.inf)
    ('3', '0.123457', '')
    """
    return f"{value:.6f}".rstrip("0").rstrip(".") if math.isfinite(value) else ""


def whole(cell: str) -> int:
    """A seed or a count."""
    if not (found := _WHOLE.fullmatch(cell.strip())) or int(found[1]) > MAX_SEED:
        raise CellError("is not a plain whole number; a spreadsheet may have rounded or grouped it")
    return int(found[1])


def outcome(cell: str) -> str:
    """One of `OUTCOMES`, in any letter case."""
    for name in OUTCOMES:
        if cell.strip().lower() == name:
            return name
    raise CellError(f"is none of {', '.join(OUTCOMES)}")


def label(cell: str) -> str:
    """A text by which rows are grouped, so stray spaces must not make it another."""
    return unescaped(cell.replace("\xa0", " ").strip())


def unescaped(cell: str) -> str:
    """The inverse of `spreadsheet_safe`."""
    return cell[1:] if spreadsheet_safe(cell[1:]) == cell else cell


def _loose(name: str) -> str:
    composed = unicodedata.normalize("NFC", name)
    return " ".join(composed.strip().removeprefix("'").casefold().split())
