"""The style of perception's plots, and the reliability curve: coverage against the η asked."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font

from dro_edl_controllers.safety.rules import DrEdlCvar
from dro_edl_gym.drawing import colours
from dro_edl_gym.evaluation.statistics import wilson
from dro_edl_gym.perception_eval.report import shown
from dro_edl_gym.perception_eval.scores import Score, needed_scales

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
_ETAS = (0.05, 0.2, 0.35, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
_CLASSES_SHOWN = 8
_LEAST_FOR_A_CURVE = 10  # objects


@contextmanager
def png_figure(path: Path, width: float, height: float) -> Iterator[Figure]:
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


def draw_reliability(path: Path, scores: Sequence[Score], rule: DrEdlCvar) -> None:
    """One curve for all of `scores`, which must not be empty, and one for each common class."""
    etas = sorted({*_ETAS, rule.eta})
    covered = np.array([needed_scales(scores, replace(rule, eta=eta)) <= 1 for eta in etas])
    value, low, high = 100 * np.transpose([wilson(n, len(scores)) for n in covered.sum(axis=1)])
    counts = Counter(score.label.kind for score in scores).most_common(_CLASSES_SHOWN)
    kinds = [(kind, count) for kind, count in counts if _LEAST_FOR_A_CURVE <= count < len(scores)]
    with png_figure(path, 9.0, 5.6) as figure:
        axes = figure.add_axes((0.08, 0.1, 0.6, 0.82))
        axes.plot([0, 1], [0, 100], "--", color=colours.FAINT_TEXT, label="As asked")
        axes.fill_between(
            etas, low, high, color=colours.TEXT, alpha=0.15, lw=0, label="95% interval of all"
        )
        axes.plot(etas, value, "o-", color=colours.TEXT, lw=2.5, label=f"All: {len(scores):,}")
        for kind, count in kinds:
            shares = covered[:, [score.label.kind == kind for score in scores]].mean(axis=1)
            # The count comes first, as a legend drops a label that begins with an underscore.
            axes.plot(etas, 100 * shares, lw=1.2, label=f"{count:,} × {caption(kind)}")
        axes.set(xlim=(0, 1), ylim=(-1, 101), xlabel="η", ylabel="True centre within ±h [%]")
        axes.set_title(f"Reliability at ε = {rule.epsilon}. Below the diagonal, h is too small")
        axes.grid()
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
