"""How the episodes ended, and how near they came to an obstacle."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from dro_edl_gym.evaluation.episode import DRIVEN
from dro_edl_gym.evaluation.reporting import look
from dro_edl_gym.evaluation.reporting.comparison import Entry
from dro_edl_gym.evaluation.reporting.series import Series

_FILLS = {
    "success": ("Success", "#8fd0b9"),
    "timeout": ("Timeout", "#56B4E9"),
    "inapplicable": ("Inapplicable", "#c8c8c8"),
    "error": ("Error", "#8a8a8a"),
    "off_road": ("Off road", "#E69F00"),
    "collision": ("Collision", "#b3290f"),
}
_STEPS = 400  # More than these cannot be seen in a curve.


def outcomes(entries: Sequence[Entry]) -> Figure:
    """A bar for each controller, with the interval of its success rate."""
    names = [look.caption(each.controller, width=22) for each in entries]
    heights = np.array([0.19 + 0.115 * name.count("\n") for name in names])  # [in]
    figure = look.blank(0.5 + heights.sum())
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
    look.add_legend(figure, handles, labels)
    return figure


def gaps(
    entries: Sequence[Entry], series: Sequence[Series], pens: Mapping[str, look.Pen]
) -> Figure | None:
    """The empirical distribution of each controller's least gap; None with no obstacle anywhere.

    A sweep shows its lowest and its highest value.
    """
    measured = {}
    for entry in entries:
        values = entry.episodes["min_gap"][entry.episodes["outcome"].isin(DRIVEN)].dropna()
        if len(values):
            measured[entry.controller] = np.sort(values)
    if not measured:
        return None
    figure = look.blank(2.4)
    axes = figure.add_subplot()
    handles, labels = [], []
    for each in series:
        members = [name for name in each.members if name in measured]
        for name in dict.fromkeys(members[:1] + members[-1:]):
            values, pen = measured[name], pens[name]
            picks = np.unique(np.linspace(0, len(values) - 1, _STEPS).round().astype(int))
            x, y = np.r_[values[0], values[picks]], np.r_[0, 100 * (picks + 1) / len(values)]
            alpha = 1.0 if name == members[-1] else 0.45
            handles += axes.step(x, y, where="post", color=pen.colour, ls=pen.dashes, alpha=alpha)
            labels.append(name)
    right = max(axes.get_xlim()[1], 0.5)
    axes.set(xlabel="Least gap [m]", ylabel="Episodes at or below it [%]")
    axes.set(xlim=(-0.02 * right, right), ylim=(0, 102))
    axes.grid()
    look.add_legend(figure, handles, labels)
    return figure
