"""The single episodes that the report shows: one common scene, the worst, and those that failed."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from dro_edl_gym.evaluation.episode import DRIVEN
from dro_edl_gym.evaluation.measuring.trace import Trace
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


class Strip(NamedTuple):
    """Episodes side by side."""

    episodes: list[Shown]
    box: tuple[float, float, float, float] | None
    """The view that their plots share."""


@dataclass(frozen=True)
class Selection:
    """Of one environment."""

    first: Strip
    """The lowest seed, as each controller drove it."""
    worst: dict[str, Strip]
    """By controller."""
    failed: list[tuple[Shown, int]]
    """With how many more ended alike."""


def select(entries: Sequence[Entry], results: Results) -> Selection:
    lowest = min(entry.episodes["seed"].min() for entry in entries)
    first, worst, failed = [], {}, []
    for entry in entries:
        rows = entry.episodes
        if len(driven := rows[rows["outcome"].isin(DRIVEN)]):
            first += driven[driven["seed"] == lowest].itertuples()
            ranked = heapq.nsmallest(WORST, driven.itertuples(), key=_badness)
            worst[entry.controller] = _strip(ranked, results)
        errors = rows[rows["outcome"] == "error"]
        messages = errors["message"].value_counts().head(_MESSAGES).index
        kinds = [errors[errors["message"] == message] for message in messages]
        for alike in filter(len, [*kinds, rows[rows["outcome"] == "inapplicable"]]):
            failed.append((_shown(next(alike.itertuples()), results), len(alike) - 1))
    traced = [row for row in first if _trace(row, results)]
    return Selection(_strip(traced, results), worst, failed)


def _strip(rows: Sequence[Any], results: Results) -> Strip:
    traces = [trace for row in rows if (trace := _trace(row, results))]
    return Strip([_shown(row, results) for row in rows], view_box(traces) if traces else None)


def _shown(row: Any, results: Results) -> Shown:
    trace, origin = _trace(row, results), results.origins.get((row.env, row.controller))
    command = replay_command(origin, row.seed) if origin else ""
    return Shown(row, plot(trace) if trace else None, command)


def _trace(row: Any, results: Results) -> Trace | None:
    return results.traces.get(((row.env, row.controller), row.seed))


def _badness(row: Any) -> tuple[int, float, int]:
    return badness(row.outcome, row.min_gap, row.seed)
