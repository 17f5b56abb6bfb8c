"""A table as a LaTeX `tabular`, which needs the package booktabs."""

import re
import textwrap

from dro_edl_gym.evaluation.reporting.numbers import NOTHING
from dro_edl_gym.evaluation.reporting.tables import Cell, Table
from dro_edl_gym.evaluation.text import printable

_SPELT_OUT = str.maketrans(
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


def latex(table: Table) -> str:
    """Its key is in a comment, for the caption."""
    remarks = int(any(row.remark for rows in table.sections.values() for row in rows))
    columns = "l" + "r" * len(table.headings) + "l" * remarks
    headings = [f"{name} ({unit})" if unit else name for name, unit in table.headings]
    lines = [f"% {line}" for line in textwrap.wrap(table.key, 96)]
    lines += [rf"\begin{{tabular}}{{{columns}}}", r"\toprule"]
    lines.append(_row(list(map(_escaped, ["Controller", *headings, *[table.remarks] * remarks]))))
    for env, rows in table.sections.items():
        lines.append(r"\midrule")
        lines.append(_row([rf"\multicolumn{{{len(columns)}}}{{l}}{{\textit{{{_escaped(env)}}}}}"]))
        for row in rows:
            cells = map(_cell, row.cells)
            lines.append(
                _row([_escaped(row.controller), *cells, *[_escaped(row.remark)] * remarks])
            )
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _cell(cell: Cell) -> str:
    text = "--" if cell.text == NOTHING else re.sub(r"(?<!e)-", "$-$", cell.text)
    text = rf"\textbf{{{text}}}" if cell.strong else text
    return (
        rf"\shortstack[r]{{{text}\\\scriptsize {_escaped(cell.detail)}}}" if cell.detail else text
    )


def _escaped(text: str) -> str:
    # TeX would join two hyphens into a dash, and two commas into a quotation mark.
    return re.sub(r"([-,])(?=\1)", r"\1{}", printable(text).translate(_SPELT_OUT))
