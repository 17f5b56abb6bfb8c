"""Tables as GitHub's Markdown."""

import html
import re
from collections.abc import Iterable, Iterator

from dro_edl_gym.evaluation.reporting.tables import Cell, Table
from dro_edl_gym.evaluation.text import printable

# Markup, mathematics, and whatever would be made a link or an emoji.
_ACTIVE = re.compile(r"[\\`*_\[\]|~$#@^{}]|:(?=//|[\w+-]+:)|(?<=www)\.")


def markdown(tables: Iterable[Table]) -> str:
    return "\n".join(line for table in tables for line in _lines(table))


def _lines(table: Table) -> Iterator[str]:
    yield from (f"## {table.title}", "")
    for env, rows in table.sections.items():
        remarks = [table.remarks] if any(row.remark for row in rows) else []
        headings = [f"{name} ({unit})" if unit else name for name, unit in table.headings]
        yield from (f"### {_escaped(env)}", "")
        yield _row(["Controller", *headings, *remarks])
        yield _row([":--", *["--:"] * len(headings), *[":--"] * len(remarks)])
        for row in rows:
            cells = map(_cell, row.cells)
            yield _row([_escaped(row.controller), *cells, *[row.remark] * len(remarks)])
        yield ""
    yield from (table.key, "")


def _row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _cell(cell: Cell) -> str:
    text = f"**{cell.text}**" if cell.strong else cell.text
    return f"{text}, {cell.detail}" if cell.detail else text


def _escaped(text: str) -> str:
    return html.escape(_ACTIVE.sub(r"\\\g<0>", printable(text)), quote=False)
