"""The plots of each environment: safety against cost, the outcomes, and the least gaps."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import Bbox

from dro_edl_gym.evaluation.episode import DRIVEN
from dro_edl_gym.evaluation.reporting import style
from dro_edl_gym.evaluation.reporting.comparison import Comparison, Entry
from dro_edl_gym.evaluation.reporting.sweeps import Series, find_series
from dro_edl_gym.evaluation.statistics import Interval
from dro_edl_gym.evaluation.summary import Summary

_SYMBOLS = {"eta": "η", "epsilon": "ε", "theta": "θ"}
_LOG_RATIO = 30  # of the highest cost to the lowest, above which the axis is logarithmic
_LABEL_OFFSETS = [(right, up) for up in (3, -3, 10, -10) for right in (-2, 2)]  # [pt]
_FILLS = {
    "success": ("Success", "#8fd0b9"),
    "timeout": ("Timeout", "#56B4E9"),
    "inapplicable": ("Inapplicable", "#c8c8c8"),
    "error": ("Error", "#8a8a8a"),
    "off_road": ("Off road", "#E69F00"),
    "collision": ("Collision", "#b3290f"),
}
_STEPS = 400  # More than these cannot be seen in a curve.


class SavedPlot(NamedTuple):
    """One plot, rendered to the bytes of its files."""

    name: str
    caption: str
    files: dict[str, bytes]
    """By kind, such as "svg"."""


class SafetyAxis(NamedTuple):
    """The safety measure on a trade-off plot's vertical axis."""

    label: str
    of: Callable[[Summary], Interval | None]
    scale: float


class CostAxis(NamedTuple):
    """What safety is paid with, on a trade-off plot's horizontal axis."""

    label: str
    of: Callable[[Entry], Interval | None]


TRACKING_COST = CostAxis("Tracking cost of successful episodes", lambda e: e.summary.cost_interval)
COLLISIONS = SafetyAxis("Collisions [%]", lambda summary: summary.collision, 100)
GAP_CVAR = SafetyAxis("Gap in the worst tenth, CVaR [m]", lambda summary: summary.gap_cvar, 1)


def draw(comparison: Comparison, kinds: Sequence[str], mark: str) -> dict[str, list[SavedPlot]]:
    """By environment. A controller has the same colour in all. `mark` goes into each file."""
    names = (entry.controller for entries in comparison.values() for entry in entries)
    series = find_series(list(dict.fromkeys(names)))
    with style.styled():
        return {
            env: [
                SavedPlot(name, caption, {kind: style.saved(figure, kind, mark) for kind in kinds})
                for name, caption, figure in _figures(entries, series)
                if figure
            ]
            for env, entries in comparison.items()
        }


def _figures(
    entries: Sequence[Entry], series: Sequence[Series]
) -> Iterator[tuple[str, str, Figure | None]]:
    line_styles = style.line_styles(series)
    absent = ", ".join(each.controller for each in entries if each.summary.cost_interval is None)
    note = " Bars are 95% intervals."
    if absent:
        note += f" With no successful episode, these have no cost to plot: {absent}."
    yield (
        "gap-against-cost",
        f"Safety against cost: up and to the left is better.{note}",
        trade_off(entries, series, line_styles, GAP_CVAR),
    )
    yield (
        "collisions-against-cost",
        f"Collisions against cost: down and to the left is better.{note}",
        trade_off(entries, series, line_styles, COLLISIONS),
    )
    yield (
        "outcomes",
        "How the episodes ended, with the 95% interval of success.",
        _outcome_bars(entries),
    )
    yield (
        "gaps",
        "The least gap between true footprints, over all episodes that were driven to an end.",
        _gap_cdf(entries, series, line_styles),
    )


def trade_off(
    entries: Sequence[Entry],
    series: Sequence[Series],
    line_styles: Mapping[str, style.LineStyle],
    safety: SafetyAxis,
    against: CostAxis = TRACKING_COST,
    height: float = 2.4,
) -> Figure | None:
    """Safety against a cost. None if no controller has both; a tracking cost needs a success."""
    points = {
        each.controller: np.array([cost, safety.scale * np.array(safe)])
        for each in entries
        if (cost := against.of(each)) and (safe := safety.of(each.summary))
    }
    if not points:
        return None
    figure = style.blank(height)
    axes = figure.add_subplot()
    handles, labels, marks = [], [], []
    for each in series:
        if not (shown := [name for name in each.members if name in points]):
            continue
        line_style = line_styles[shown[0]]
        (x, left, right), (y, low, high) = np.transpose([points[n] for n in shown], (1, 2, 0))
        axes.hlines(y, left, right, color=line_style.colour, lw=0.7, alpha=0.55)
        axes.vlines(x, low, high, color=line_style.colour, lw=0.7, alpha=0.55)
        # Single controllers are hollow, so that one does not hide another in the same place.
        fill, size, line = (line_style.colour, 3.5, "-") if each.option else ("none", 6.0, "")
        handles += axes.plot(
            x, y, color=line_style.colour, ls=line, marker=line_style.marker, ms=size, mfc=fill
        )
        option = _SYMBOLS.get(each.option, each.option)
        labels.append(f"{each.label}, by {option}" if option else each.label)
        if option:
            values = (f"{each.members[name]:g}" for name in shown)
            marks += [(*mark, line_style.colour) for mark in zip(values, x, y, strict=True)]
    axes.set(xlabel=against.label, ylabel=safety.label)
    axes.grid()
    _scale(axes, [float(point[0, 0]) for point in points.values()])
    style.add_legend(figure, handles, labels)
    _annotate(axes, marks)
    return figure


def _outcome_bars(entries: Sequence[Entry]) -> Figure:
    """A bar for each controller, with the interval of its success rate."""
    names = [style.caption(each.controller, width=22) for each in entries]
    heights = np.array([0.19 + 0.115 * name.count("\n") for name in names])  # [in]
    figure = style.blank(0.5 + heights.sum())
    axes = figure.add_subplot()
    rows, left = heights.cumsum() - heights / 2, np.zeros(len(entries))
    handles, labels = [], []
    for outcome, (label, colour) in _FILLS.items():
        shares = [100 * e.summary.outcomes.get(outcome, 0) / e.summary.episodes for e in entries]
        if any(shares):
            handles.append(axes.barh(rows, shares, 0.13, left, color=colour, lw=0))
            labels.append(label)
            left += shares
    for row, entry in zip(rows, entries, strict=True):
        if rate := entry.summary.success:
            ends = [100 * rate.low, 100 * rate.high]
            axes.plot(ends, [row, row], "|-", color="black", lw=0.7, ms=4, mew=0.7, clip_on=False)
    axes.set_yticks(rows, names)
    axes.set(xlim=(0, 100), ylim=(heights.sum(), 0), xlabel="Episodes [%]")
    axes.tick_params(axis="y", length=0, labelsize=7)
    axes.spines["left"].set_visible(False)
    style.add_legend(figure, handles, labels)
    return figure


def _gap_cdf(
    entries: Sequence[Entry], series: Sequence[Series], line_styles: Mapping[str, style.LineStyle]
) -> Figure | None:
    """The empirical CDF of each controller's least gap; None with no obstacle anywhere.

    A sweep shows its lowest and its highest value.
    """
    measured = {}
    for entry in entries:
        values = entry.episodes["min_gap"][entry.episodes["outcome"].isin(DRIVEN)].dropna()
        if len(values):
            measured[entry.controller] = np.sort(values)
    if not measured:
        return None
    figure = style.blank(2.4)
    axes = figure.add_subplot()
    handles, labels = [], []
    for each in series:
        members = [name for name in each.members if name in measured]
        for name in dict.fromkeys(members[:1] + members[-1:]):
            values, line_style = measured[name], line_styles[name]
            picks = np.unique(np.linspace(0, len(values) - 1, _STEPS).round().astype(int))
            x, y = np.r_[values[0], values[picks]], np.r_[0, 100 * (picks + 1) / len(values)]
            alpha = 1.0 if name == members[-1] else 0.45
            handles += axes.step(
                x, y, where="post", color=line_style.colour, ls=line_style.dashes, alpha=alpha
            )
            labels.append(name)
    right = max(axes.get_xlim()[1], 0.5)
    axes.set(xlabel="Least gap [m]", ylabel="Episodes at or below it [%]")
    axes.set(xlim=(-0.02 * right, right), ylim=(0, 102))
    axes.grid()
    style.add_legend(figure, handles, labels)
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
        for right, up in _LABEL_OFFSETS:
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
