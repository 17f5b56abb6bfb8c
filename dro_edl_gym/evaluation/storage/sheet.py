"""A CSV file as rows, whether we wrote it, a kill cut it short or a spreadsheet saved it."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from dro_edl_gym.evaluation.storage.files import decoded
from dro_edl_perception import InputError

_DELIMITERS = ",;\t|"
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_TITLE_LINES = 20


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


def column_name(heading: str) -> str:
    """
    >>> column_name(" Min Gap")
    'min_gap'
    """
    return re.sub(r"[\s-]+", "_", heading.strip().lower())
