"""The suite's plots: success and collisions against severity, and against pace."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dro_edl_gym.evaluation.paired import METRICS
from dro_edl_gym.evaluation.reporting import style
from dro_edl_gym.evaluation.reporting.plots import (
    COLLISIONS,
    CostAxis,
    SafetyAxis,
    SavedPlot,
    trade_off,
)
from dro_edl_gym.evaluation.reporting.sweeps import Series
from dro_edl_gym.evaluation.statistics import wilson
from dro_edl_gym.evaluation.stress.standings import Cohort, Standings, pace
from dro_edl_perception.arrays import FloatArray

_PACE = CostAxis("Pace: mean speed over cruising speed", pace)
_SUCCESS = SafetyAxis("Success [%]", lambda summary: summary.success, 100)
_RATES = {"success": _SUCCESS.label, "collision": COLLISIONS.label}
_SPREAD = 0.25  # of the space between two severities, over which the controllers stand side by side
_REFERENCE, _GREY = style.LineStyle("#000000", "h", "-"), "#858585"
_Styles = Mapping[str, style.LineStyle]
_Drawn = Iterator[tuple[str, str, Figure | None]]


class SuitePlots(NamedTuple):
    """Those of one environment."""

    severity: list[SavedPlot]
    """All conditions together with the legend, and then each by itself."""
    pace: list[SavedPlot]


def draw_suite(standings: Standings, kinds: Sequence[str], mark: str) -> SuitePlots:
    """A rule has one colour in all plots. `mark` goes into each file."""
    line_styles = _line_styles(standings)

    def saved(figures: _Drawn) -> list[SavedPlot]:
        return [
            SavedPlot(name, caption, {kind: style.saved(figure, kind, mark) for kind in kinds})
            for name, caption, figure in figures
            if figure
        ]

    with style.styled():
        return SuitePlots(
            saved(_severity_figures(standings, line_styles)),
            saved(_pace_figures(standings, line_styles)),
        )


def severity_curve(episodes: pd.DataFrame, condition: str | None, outcome: str) -> FloatArray:
    """Rows of severity, count, and the outcome's rate with its interval [%].

    Severity 0 is no condition's own, so every curve starts there. None pools all conditions.
    """
    rows = episodes[episodes["outcome"].isin(METRICS[outcome])]
    severities, events = rows["severity"].to_numpy(), (rows["outcome"] == outcome).to_numpy()
    if condition is not None:
        own = (rows["condition"] == condition).to_numpy() | (severities == 0)
        severities = np.where(own, severities, np.nan)
    points = [
        (level, len(at), *(100 * each for each in wilson(int(at.sum()), len(at))))
        for level in np.unique(severities[np.isfinite(severities)])
        for at in [events[severities == level]]
    ]
    return np.reshape(points, (-1, 5))


def _line_styles(standings: Standings) -> _Styles:
    """A sweep is drawn as its rule is by itself. Black is the reference's alone."""
    rules: dict[str, dict[str, float]] = {}
    for each in standings.series:
        rules.setdefault(each.label, {}).update(each.members)
    (first,) = (label for label, members in rules.items() if standings.reference in members)
    reference = dict.fromkeys(rules.pop(first), _REFERENCE)
    others = style.line_styles([Series(label, "", members) for label, members in rules.items()])
    return reference | {
        name: each._replace(colour=_GREY) if each.colour == _REFERENCE.colour else each
        for name, each in others.items()
    }


def _severity_figures(standings: Standings, line_styles: _Styles) -> _Drawn:
    entries = [entry for entry in standings.leaders.entries if entry.summary.driven]
    if not entries:
        return
    rows = pd.concat(entry.episodes for entry in entries)
    conditions = sorted(set(rows["condition"][rows["severity"] > 0]))
    if not conditions:
        return
    # The collision axes all have one scale, on which the highest rate just fits.
    highest = max(
        severity_curve(entry.episodes, condition, "collision")[:, 2].max(initial=0)
        for entry in entries
        for condition in conditions
    )
    tops = {"success": 100.0, "collision": float(np.clip(highest * 1.1, 10, 100))}
    for number, condition in enumerate([None, *conditions]):
        figure = Figure((style.WIDTH, 1.75)) if condition else style.blank(2.0)
        for axes, outcome in zip(figure.subplots(1, 2), _RATES, strict=True):
            curves = {e.controller: severity_curve(e.episodes, condition, outcome) for e in entries}
            handles = _draw_curves(axes, curves, line_styles)
            axes.set(ylabel=_RATES[outcome], ylim=(-0.04 * tops[outcome], 1.04 * tops[outcome]))
        title = style.caption(condition or "All conditions", width=45)
        figure.suptitle(title, fontsize=8.5, fontweight="bold")
        if condition:  # A layout that is worked out would take most of the report's time.
            figure.subplots_adjust(left=0.13, right=0.98, bottom=0.21, top=0.86, wspace=0.52)
        else:
            style.add_legend(figure, handles, [standings.marked(name) for name in curves])
        counts = severity_curve(entries[0].episodes, condition, "success")[:, 1]
        name = f"severity-{number}-{condition or 'all'}"
        yield name, _counted(counts), figure


def _draw_curves(axes: Axes, curves: Mapping[str, FloatArray], styles: _Styles) -> list[Line2D]:
    """The first is bold, and has its interval as a band."""
    handles = []
    for index, (controller, curve) in enumerate(curves.items()):
        severity, _, rate, low, high = curve.T
        colour, marker, dashes = styles[controller]
        if index == 0:
            axes.fill_between(severity, low, high, color=colour, alpha=0.08, lw=0)
        # The first keeps its place, and the others take turns to its left and right.
        shift = _SPREAD * (-1) ** index * ((index + 1) // 2) / len(curves)
        width, size, layer = (0.8, 2.6, 2) if index else (1.9, 4.0, 3)
        handles += axes.plot(
            severity + shift,
            rate,
            color=colour,
            marker=marker,
            ls=dashes,
            lw=width,
            ms=size,
            zorder=layer,
        )
    levels = sorted({int(level) for curve in curves.values() for level in curve[:, 0]})
    axes.set_xticks(levels[:: 1 + len(levels) // 8])
    axes.set_xlabel("Severity", labelpad=1.5)
    axes.yaxis.labelpad = 1.5
    axes.grid(axis="y")
    return handles


def _counted(counts: FloatArray) -> str:
    if not len(counts):
        return ""
    least, most = int(counts.min()), int(counts.max())
    return (
        f"Episodes a point: {least}." if least == most else f"Episodes a point: {least} to {most}."
    )


def _pace_figures(standings: Standings, line_styles: _Styles) -> _Drawn:
    """The cohort with the most controllers comes first, since it has the sweeps."""
    for cohort in sorted(standings.cohorts, key=lambda each: -len(each.entries)):
        for name, axis, way in (("collisions", COLLISIONS, "down"), ("success", _SUCCESS, "up")):
            figure = trade_off(cohort.entries, standings.series, line_styles, axis, _PACE, 3.0)
            if figure and axis is COLLISIONS:
                _fit_collisions(figure.axes[0], cohort)
            yield (
                f"{name}-against-pace-{len(cohort.seeds)}-seeds-from-{min(cohort.seeds)}",
                f"{name.capitalize()} against pace, all on {cohort.extent}: {way} and to the right "
                "is better. Bars are 95% intervals.",
                figure,
            )


def _fit_collisions(axes: Axes, cohort: Cohort) -> None:
    """The wide interval of a controller that seldom drove is not to flatten the others."""
    top = 105 * max(
        rate.high if 2 * entry.summary.driven >= entry.summary.episodes else rate.value
        for entry in cohort.entries
        if (rate := entry.summary.collision)
    )
    if top:
        axes.set_ylim(-0.04 * top, top)
