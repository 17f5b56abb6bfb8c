"""Tables as GitHub's Markdown, and as a LaTeX `tabular` that needs the package booktabs."""

import html
import re
import textwrap
from collections.abc import Iterable, Iterator

from dro_edl_gym.evaluation.reporting.numbers import NOTHING
from dro_edl_gym.evaluation.reporting.tables import Cell, Table
from dro_edl_gym.evaluation.text import printable

# Markup, mathematics, and whatever would be made a link or an emoji.
_MARKDOWN_SPECIAL = re.compile(r"[\\`*_\[\]|~$#@^{}]|:(?=//|[\w+-]+:)|(?<=www)\.")
_LATEX_ESCAPES = str.maketrans(
    {
        **{sign: f"\\{sign}" for sign in "#$%&_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        "'": r"\textquotesingle{}",
        '"': r"\texttt{\char34}",
        "³": r"\textsuperscript{3}",
        # After the \\ that ends a row, either would be read as its argument.
        "[": "{[}",
        "*": "{*}",
    }
)


def markdown(tables: Iterable[Table]) -> str:
    """The tables as one document, with a section for each."""
    return "\n".join(line for table in tables for line in _markdown_lines(table))


def latex(table: Table) -> str:
    """One `tabular`. The table's explanatory note is in a comment, for the caption."""
    remarks = int(any(row.remark for rows in table.sections.values() for row in rows))
    columns = "l" + "r" * len(table.headings) + "l" * remarks
    headings = [f"{name} ({unit})" if unit else name for name, unit in table.headings]
    lines = [f"% {line}" for line in textwrap.wrap(table.note, 96)]
    lines += [rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
    lines.append(
        _latex_row(
            list(map(_latex_escaped, [table.subject, *headings, *[table.remarks] * remarks]))
        )
    )
    for env, rows in table.sections.items():
        lines.append(r"\midrule")
        lines.append(
            _latex_row(
                [rf"\multicolumn{{{len(columns)}}}{{l}}{{\textit{{{_latex_escaped(env)}}}}}"]
            )
        )
        for row in rows:
            cells = map(_latex_cell, row.cells)
            lines.append(
                _latex_row(
                    [
                        _latex_escaped(row.controller),
                        *cells,
                        *[_latex_escaped(row.remark)] * remarks,
                    ]
                )
            )
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _markdown_lines(table: Table) -> Iterator[str]:
    yield from (f"## {_markdown_escaped(table.title)}", "")
    for env, rows in table.sections.items():
        remarks = [table.remarks] if any(row.remark for row in rows) else []
        headings = [f"{name} ({unit})" if unit else name for name, unit in table.headings]
        yield from (f"### {_markdown_escaped(env)}", "")
        yield _markdown_row([table.subject, *map(_markdown_escaped, headings), *remarks])
        yield _markdown_row([":--", *["--:"] * len(headings), *[":--"] * len(remarks)])
        for row in rows:
            cells = map(_markdown_cell, row.cells)
            remark = [_markdown_escaped(row.remark)] * len(remarks)
            yield _markdown_row([_markdown_escaped(row.controller), *cells, *remark])
        yield ""
    yield from (table.note, "")


def _markdown_row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _markdown_cell(cell: Cell) -> str:
    text = f"**{cell.text}**" if cell.strong else cell.text
    return f"{text}, {cell.detail}" if cell.detail else text


def _markdown_escaped(text: str) -> str:
    return html.escape(_MARKDOWN_SPECIAL.sub(r"\\\g<0>", printable(text)), quote=False)


def _latex_row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _latex_cell(cell: Cell) -> str:
    text = "--" if cell.text == NOTHING else re.sub(r"(?<!e)-", "$-$", cell.text)
    text = rf"\textbf{{{text}}}" if cell.strong else text
    return (
        rf"\shortstack[r]{{{text}\\\scriptsize {_latex_escaped(cell.detail)}}}"
        if cell.detail
        else text
    )


def _latex_escaped(text: str) -> str:
    # TeX would join two hyphens into a dash, and two commas into a quotation mark.
    return re.sub(r"([-,])(?=\1)", r"\1{}", printable(text).translate(_LATEX_ESCAPES))
