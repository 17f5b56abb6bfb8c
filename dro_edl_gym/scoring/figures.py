"""What the report's pictures share: their look, and names that stay text."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font

from dro_edl_gym.drawing import colours
from dro_edl_gym.scoring.report import shown

_STYLE = {
    "figure.facecolor": colours.PANEL,
    "savefig.facecolor": colours.PANEL,
    "axes.facecolor": colours.PANEL,
    "axes.edgecolor": colours.ROUTE,
    "axes.titlesize": 9,
    "grid.color": colours.GRID,
    "font.size": 9,
    "legend.frameon": False,
    "xtick.color": colours.FAINT_TEXT,
    "ytick.color": colours.FAINT_TEXT,
    "text.parse_math": False,  # A class may have dollar signs in its name.
}


@contextmanager
def drawing(path: Path, width: float, height: float) -> Iterator[Figure]:
    """A figure, sized in hundreds of pixels, that is then saved as a PNG file."""
    with matplotlib.style.context(["default", "dark_background", _STYLE]):
        figure = Figure((width, height), dpi=100)
        yield figure
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, format="png")


def caption(name: str) -> str:
    """A name from a user's file, with the characters that the font lacks spelt out."""
    font = get_font(findfont(FontProperties()))
    return shown("".join(c if font.get_char_index(ord(c)) else ascii(c)[1:-1] for c in name))
