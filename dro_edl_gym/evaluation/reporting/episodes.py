"""The single episodes that the report shows: one common scene, the worst, and those that failed."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from dro_edl_gym.evaluation.episode import DRIVEN
from dro_edl_gym.evaluation.reporting.comparison import Entry
from dro_edl_gym.evaluation.reporting.replay import replay_command
from dro_edl_gym.evaluation.reporting.trajectories import Plot, plot, view_box
from dro_edl_gym.evaluation.storage.gallery import WORST, badness
from dro_edl_gym.evaluation.storage.results import Results

_MESSAGES = 3


class Shown(NamedTuple):
    row: Any
    """Its columns, as attributes."""
    plot: Plot | None
    command: str
    """Empty if the run's record does not know the names."""
    alike: int = 0
    """How many more failed with the same message."""


@dataclass(frozen=True)
class Selection:
    """Of one environment."""

    first: list[Shown]
    """The lowest seed, as each controller drove it."""
    worst: dict[str, list[Shown]]
    """By controller."""
    failed: list[Shown]
    box: tuple[float, float, float, float] | None
    """The view that all plots share."""


def select(entries: Sequence[Entry], results: Results) -> Selection:
    traces = []

    def shown(row: Any, alike: int = 0) -> Shown:
        key = row.env, row.controller
        if trace := results.traces.get((key, row.seed)):
            traces.append(trace)
        origin = results.origins.get(key)
        command = replay_command(origin, row.seed) if origin else ""
        return Shown(row, plot(trace) if trace else None, command, alike)

    lowest = min(entry.episodes["seed"].min() for entry in entries)
    first, worst, failed = [], {}, []
    for entry in entries:
        rows = entry.episodes
        first += [shown(row) for row in rows[rows["seed"] == lowest].itertuples()]
        driven = rows["outcome"].isin(DRIVEN)
        if driven.any():
            ranked = heapq.nsmallest(WORST, rows[driven].itertuples(), key=_badness)
            worst[entry.controller] = [shown(row) for row in ranked]
        errors = rows[rows["outcome"] == "error"]
        for message, count in errors["message"].value_counts().head(_MESSAGES).items():
            failed.append(shown(next(errors[errors["message"] == message].itertuples()), count - 1))
        for row in (skipped := rows[rows["outcome"] == "inapplicable"]).head(1).itertuples():
            failed.append(shown(row, len(skipped) - 1))
    first = [each for each in first if each.plot and each.row.steps]
    return Selection(first, worst, failed, view_box(traces) if traces else None)


def _badness(row: Any) -> tuple[int, float, int]:
    return badness(row.outcome, row.min_gap, row.seed)
