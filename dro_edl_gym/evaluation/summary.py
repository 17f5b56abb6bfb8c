"""From episodes to a line of the table."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dro_edl_gym.evaluation.episode import DRIVEN, OUTCOMES, Episode
from dro_edl_gym.evaluation.statistics import Interval, lower_cvar, mean_interval, wilson
from dro_edl_perception.arrays import FloatArray

TAIL = 0.1
"""The share of the episodes over which `gap_cvar` averages."""


@dataclass(frozen=True, kw_only=True)
class Summary:
    """One controller in one environment. None stands where there is nothing to measure.

    An `Interval` has a `value`, and the `low` and `high` of its 95% interval.
    """

    episodes: int
    outcomes: dict[str, int]
    """How often each occurred, in the order of `OUTCOMES`."""
    success: Interval | None
    collision: Interval | None
    """Both over all episodes; None if the controller drove none of them to its end."""
    cost_interval: Interval | None
    min_distance: float | None
    min_gap: float | None
    jerk: float | None
    """These four are means over the successful episodes, the rest over those driven to an end."""
    gap_cvar: Interval | None
    """The mean `min_gap` of the worst tenth."""
    min_ttc: float | None
    """The median; infinite if half of the episodes were never on a collision course."""
    route_completion: float | None
    circle_violation: float | None
    coverage: Interval | None
    interventions: float | None
    act_ms: float | None
    """The median of the episodes' medians."""

    @property
    def tracking_cost(self) -> float | None:
        return self.cost_interval.value if self.cost_interval else None


def summarise(episodes: Sequence[Episode]) -> Summary:
    names = [field.name for field in fields(Episode)]
    return summarise_columns({name: [getattr(each, name) for each in episodes] for name in names})


def summarise_columns(columns: Mapping[str, ArrayLike]) -> Summary:
    """`columns` may be a DataFrame. A value that is not finite was not measured."""
    outcomes = np.asarray(columns["outcome"], dtype=object)
    counts, total = Counter(outcomes.tolist()), len(outcomes)
    # "No collisions" would flatter a controller that never drove.
    driven, successful = np.isin(outcomes, DRIVEN), outcomes == "success"

    def finite(name: str, among: NDArray[np.bool_]) -> FloatArray:
        values: FloatArray = np.asarray(columns[name], dtype=float)[among]
        return values[np.isfinite(values)]

    def mean(name: str, among: NDArray[np.bool_]) -> float | None:
        return float(values.mean()) if len(values := finite(name, among)) else None

    costs, gaps = finite("tracking_cost", successful), finite("min_gap", driven)
    coverages, times = finite("coverage", driven), finite("act_ms_median", outcomes != "error")
    # An episode that was never on a collision course has no time, and counts as the safest.
    ttcs = finite("min_ttc", driven)
    all_ttcs = np.r_[ttcs, np.full(driven.sum() - len(ttcs), np.inf)]
    return Summary(
        episodes=total,
        outcomes={outcome: counts[outcome] for outcome in OUTCOMES if counts[outcome]},
        success=wilson(counts["success"], total) if driven.any() else None,
        collision=wilson(counts["collision"], total) if driven.any() else None,
        cost_interval=_not_negative(mean_interval(costs)) if len(costs) else None,
        min_distance=mean("min_distance", successful),
        min_gap=mean("min_gap", successful),
        jerk=mean("jerk", successful),
        gap_cvar=_not_negative(lower_cvar(gaps, TAIL)) if len(gaps) else None,
        min_ttc=float(np.median(all_ttcs)) if len(ttcs) else None,
        route_completion=mean("route_completion", driven),
        circle_violation=mean("circle_violation", driven),
        coverage=wilson(float(coverages.sum()), len(coverages)) if len(coverages) else None,
        interventions=mean("interventions", driven),
        act_ms=float(np.median(times)) if len(times) else None,
    )


def _not_negative(interval: Interval) -> Interval:
    return Interval(*np.maximum(interval, 0.0).tolist())
