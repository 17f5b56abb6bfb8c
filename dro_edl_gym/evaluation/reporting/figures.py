"""The figures of each environment."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from dro_edl_gym.evaluation.reporting import distributions, look
from dro_edl_gym.evaluation.reporting.comparison import Comparison, Entry
from dro_edl_gym.evaluation.reporting.series import Series, find_series
from dro_edl_gym.evaluation.reporting.trade_off import COLLISIONS, GAP_CVAR, trade_off


class Picture(NamedTuple):
    name: str
    caption: str
    files: dict[str, bytes]
    """By kind, such as "svg"."""


def draw(comparison: Comparison, kinds: Sequence[str], mark: str) -> dict[str, list[Picture]]:
    """By environment. A controller has the same colour in all. `mark` goes into each file."""
    names = (entry.controller for entries in comparison.values() for entry in entries)
    series = find_series(list(dict.fromkeys(names)))
    with look.styled():
        return {
            env: [
                Picture(name, caption, {kind: look.saved(figure, kind, mark) for kind in kinds})
                for name, caption, figure in _figures(entries, series)
                if figure
            ]
            for env, entries in comparison.items()
        }


def _figures(
    entries: Sequence[Entry], series: Sequence[Series]
) -> Iterator[tuple[str, str, Figure | None]]:
    pens = look.pens(series)
    absent = ", ".join(each.controller for each in entries if each.summary.cost_interval is None)
    note = " Bars are 95% intervals."
    if absent:
        note += f" With no successful episode, these have no cost to plot: {absent}."
    yield (
        "gap-against-cost",
        f"Safety against cost: up and to the left is better.{note}",
        trade_off(entries, series, pens, GAP_CVAR),
    )
    yield (
        "collisions-against-cost",
        f"Collisions against cost: down and to the left is better.{note}",
        trade_off(entries, series, pens, COLLISIONS),
    )
    yield (
        "outcomes",
        "How the episodes ended, with the 95% interval of success.",
        distributions.outcomes(entries),
    )
    yield (
        "gaps",
        "The least gap between true footprints, over all episodes that were driven to an end.",
        distributions.gaps(entries, series, pens),
    )
