"""Safety against cost: a point for each controller, and a curve for each sweep."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import Bbox

from dro_edl_gym.evaluation.reporting import look
from dro_edl_gym.evaluation.reporting.comparison import Entry
from dro_edl_gym.evaluation.reporting.series import Series
from dro_edl_gym.evaluation.statistics import Interval
from dro_edl_gym.evaluation.summary import Summary

_SYMBOLS = {"eta": "η", "epsilon": "ε", "theta": "θ"}
_LOG_RATIO = 30  # of the highest cost to the lowest, above which the axis is logarithmic
_PLACES = [(right, up) for up in (3, -3, 10, -10) for right in (-2, 2)]  # [pt]


class Safety(NamedTuple):
    """What is plotted upwards."""

    label: str
    of: Callable[[Summary], Interval | None]
    scale: float


COLLISIONS = Safety("Collisions [%]", lambda summary: summary.collision, 100)
GAP_CVAR = Safety("Gap in the worst tenth, CVaR [m]", lambda summary: summary.gap_cvar, 1)


def trade_off(
    entries: Sequence[Entry], series: Sequence[Series], pens: Mapping[str, look.Pen], safety: Safety
) -> Figure | None:
    """None if no controller has both a cost, for which it must have arrived, and that measure."""
    points = {
        each.controller: np.array([cost, safety.scale * np.array(safe)])
        for each in entries
        if (cost := each.summary.cost_interval) and (safe := safety.of(each.summary))
    }
    if not points:
        return None
    figure = look.blank(2.4)
    axes = figure.add_subplot()
    handles, labels, marks = [], [], []
    for each in series:
        if not (shown := [name for name in each.members if name in points]):
            continue
        pen = pens[shown[0]]
        (x, left, right), (y, low, high) = np.transpose([points[n] for n in shown], (1, 2, 0))
        axes.hlines(y, left, right, color=pen.colour, lw=0.7, alpha=0.55)
        axes.vlines(x, low, high, color=pen.colour, lw=0.7, alpha=0.55)
        # Single controllers are hollow, so that one does not hide another in the same place.
        fill, size, line = (pen.colour, 3.5, "-") if each.option else ("none", 6.0, "")
        handles += axes.plot(x, y, color=pen.colour, ls=line, marker=pen.marker, ms=size, mfc=fill)
        option = _SYMBOLS.get(each.option, each.option)
        labels.append(f"{each.label}, by {option}" if option else each.label)
        if option:
            values = (f"{each.members[name]:g}" for name in shown)
            marks += [(*mark, pen.colour) for mark in zip(values, x, y, strict=True)]
    axes.set(xlabel="Tracking cost of successful episodes", ylabel=safety.label)
    axes.grid()
    _scale(axes, [float(point[0, 0]) for point in points.values()])
    look.add_legend(figure, handles, labels)
    _annotate(axes, marks)
    return figure


def _scale(axes: Axes, costs: list[float]) -> None:
    if min(costs) > 0 and max(costs) > _LOG_RATIO * min(costs):
        axes.set_xscale("log")
        axes.set_xlim(min(costs) / 1.8, max(costs) * 1.8)
        axes.xaxis.set_major_locator(
            LogLocator(subs=[1, 3] if max(costs) < 300 * min(costs) else [1])
        )
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.margins(x=0.1)
    top = max(axes.get_ylim()[1], 0.1) * 1.05
    axes.set_ylim(-0.04 * top, top)


def _annotate(axes: Axes, marks: Sequence[tuple[str, float, float, str]]) -> None:
    """Each value goes to the first free place beside its point. With none free, it is left out."""
    if not marks:
        return
    axes.figure.draw_without_rendering()  # type: ignore[union-attr]
    frame = axes.get_window_extent().padded(3)
    lines = [axes.transData.transform_path(line.get_path()) for line in axes.lines]
    curves = [
        path for path, line in zip(lines, axes.lines, strict=True) if line.get_linestyle() == "-"
    ]
    taken = [Bbox([dot, dot]).padded(3) for path in lines for dot in np.asarray(path.vertices)]
    for text, x, y, colour in marks:
        for right, up in _PLACES:
            label = axes.annotate(
                text,
                (x, y),
                (right, up),
                textcoords="offset points",
                ha="left" if right > 0 else "right",
                va="bottom" if up > 0 else "top",
                color=colour,
                fontsize=6.5,
                in_layout=False,
                bbox={"fc": "white", "ec": "none", "pad": 0.3, "alpha": 0.8},
            )
            box = label.get_window_extent()
            inside = frame.contains(*box.min) and frame.contains(*box.max)
            crossed = any(curve.intersects_bbox(box, filled=False) for curve in curves)
            if inside and not crossed and not box.count_overlaps(taken):
                taken.append(box.padded(1))
                break
            label.remove()
