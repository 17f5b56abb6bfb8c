"""The plots' style: one column of a paper, on white, in colours that all readers tell apart."""

import io
import itertools
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font

from dro_edl_gym.evaluation.reporting.sweeps import Series
from dro_edl_gym.evaluation.text import printable

WIDTH = 3.5  # [in]
LINE_HEIGHT = 0.135  # [in] of a legend's row
# Okabe and Ito's palette, less its yellow, which is too faint on white.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^vPX<>p"
_DASHES = ("-", "--", "-.", ":")
_STYLE = {
    "font.size": 7.5,
    "axes.labelsize": 8,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.5,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "legend.fontsize": 7,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.35,
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    "svg.hashsalt": "dro-edl",
    "text.parse_math": False,  # A name may have dollar signs in it.
}


class LineStyle(NamedTuple):
    """How one controller, or one sweep, is drawn."""

    colour: str
    marker: str
    dashes: str


def line_styles(series: Sequence[Series]) -> dict[str, LineStyle]:
    """By controller. Markers and dashes differ too, for printing in grey."""
    styles = zip(*map(itertools.cycle, (_COLOURS, _MARKERS, _DASHES)), strict=False)
    return {
        controller: LineStyle(*style)
        for each, style in zip(series, styles, strict=False)
        for controller in each.members
    }


@contextmanager
def styled() -> Iterator[None]:
    """Draw and save within this. The user's own matplotlibrc has no say."""
    with matplotlib.style.context(["default", _STYLE]):
        yield


def blank(height: float) -> Figure:
    """An empty figure, one column wide and `height` inches high."""
    return Figure((WIDTH, height), layout="constrained")


def add_legend(figure: Figure, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Below the axes, which keep their size."""
    texts = [caption(label, width=52) for label in labels]
    columns = max(1, min(3, 60 // (max(map(len, texts)) + 6)))
    rows = -(-sum(text.count("\n") + 1 for text in texts) // columns)
    figure.set_figheight(figure.get_figheight() + LINE_HEIGHT * rows + 0.1)
    figure.legend(handles, texts, loc="outside lower center", ncols=columns)


def caption(name: str, width: int) -> str:
    """On up to three lines, with the characters that the font lacks spelt out."""
    font = get_font(findfont(FontProperties()))
    text = "".join(c if font.get_char_index(ord(c)) else ascii(c)[1:-1] for c in printable(name))
    # Lines break after commas where they can.
    parts = [part for piece in text.replace(",", ",\0").split("\0") for part in _cut(piece, width)]
    lines = [""]
    for part in parts:
        if len(lines[-1]) + len(part) > width:
            lines.append("")
        lines[-1] += part
    # Names that are alike tend to differ at the end.
    shown = "\n".join(lines if len(lines) <= 3 else [lines[0], f"{lines[1][:-1]}…", lines[-1]])
    return f" {shown}" if shown.startswith("_") else shown  # A legend would drop it.


def saved(figure: Figure, kind: str, mark: str) -> bytes:
    """As "svg" or "pdf", without a date, so that the same results give the same file."""
    file = io.BytesIO()
    dates = {"Date": None} if kind == "svg" else {"CreationDate": None}
    figure.savefig(file, format=kind, metadata={"Creator": mark, **dates})
    return file.getvalue()


def _cut(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, drop_whitespace=False)
