"""The plots of a sweep of an environment's keyword: success and collisions against its value."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from dro_edl_gym.evaluation.reporting import style
from dro_edl_gym.evaluation.reporting.comparison import Comparison
from dro_edl_gym.evaluation.reporting.plots import COLLISIONS, SafetyAxis, SavedPlot
from dro_edl_gym.evaluation.reporting.sweeps import (
    EnvSweep,
    find_env_sweeps,
    find_series,
    is_number,
)
from dro_edl_gym.plugins.spec import typed

_AXES = {
    "success": SafetyAxis("Success [%]", lambda summary: summary.success, 100),
    "collisions": COLLISIONS,
}
_SPREAD = 0.3  # of the space between two values, over which the controllers stand side by side


def draw_sweeps(
    comparison: Comparison, kinds: Sequence[str], mark: str
) -> dict[str, list[SavedPlot]]:
    """By a heading for each sweep. The arguments and the colours are as in `draw`."""
    names = (entry.controller for entries in comparison.values() for entry in entries)
    line_styles = style.line_styles(find_series(list(dict.fromkeys(names))))
    with style.styled():
        return {
            f"{sweep.label}, by {sweep.keyword}": [
                SavedPlot(
                    f"{name}-against-{sweep.keyword}",
                    f"{name.capitalize()} against {sweep.keyword}. Bars are 95% intervals.",
                    {kind: style.saved(figure, kind, mark) for kind in kinds},
                )
                for name, axis in _AXES.items()
                if (figure := against_value(comparison, sweep, line_styles, axis))
            ]
            for sweep in find_env_sweeps(list(comparison))
        }


def against_value(
    comparison: Comparison,
    sweep: EnvSweep,
    line_styles: Mapping[str, style.LineStyle],
    rate: SafetyAxis,
) -> Figure | None:
    """The values are evenly spaced, in the order of the run. None if no episode was driven."""
    points: dict[str, list[list[float]]] = {}
    for place, env in enumerate(sweep.values):
        for entry in comparison[env]:
            if interval := rate.of(entry.summary):
                row = [place, *(rate.scale * each for each in interval)]
                points.setdefault(entry.controller, []).append(row)
    if not points:
        return None
    figure, handles = style.blank(2.4), []
    axes = figure.add_subplot()
    ordered = any(map(is_number, sweep.values.values()))
    for index, (controller, rows) in enumerate(points.items()):
        x, y, low, high = np.transpose(rows)
        x += _SPREAD * (index - (len(points) - 1) / 2) / len(points)
        colour, marker, dashes = line_styles[controller]
        axes.vlines(x, low, high, color=colour, lw=0.7, alpha=0.55)
        handles += axes.plot(
            x, y, color=colour, marker=marker, ms=3.5, ls=dashes if ordered else ""
        )
    ticks = [style.caption(typed(value), width=14) for value in sweep.values.values()]
    axes.set_xticks(range(len(ticks)), ticks)
    axes.set(xlabel=style.caption(sweep.keyword, width=40), ylabel=rate.label, ylim=(-4, 104))
    axes.grid(axis="y")
    style.add_legend(figure, handles, list(points))
    return figure
