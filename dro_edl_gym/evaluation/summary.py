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
    """The statistics of one controller in one environment.

    None stands where there is nothing to measure. A driven episode is one whose outcome is neither
    "inapplicable" nor "error".
    """

    episodes: int
    """The number of episodes, whatever their outcome."""
    outcomes: dict[str, int]
    """The count of each outcome that occurred."""
    success: Interval | None
    """The success rate over all episodes, with Wilson's interval; None if none was driven."""
    collision: Interval | None
    """The collision rate over the driven episodes, with Wilson's interval."""
    cost_interval: Interval | None
    """The mean `tracking_cost` of the successful episodes, with Student's t interval."""
    min_distance: float | None
    """The mean over the successful episodes [m]."""
    min_gap: float | None
    """The mean over the successful episodes [m]."""
    jerk: float | None
    """The mean over the successful episodes [m/s³]."""
    gap_cvar: Interval | None
    """The CVaR of `min_gap`: its mean over the worst tenth of the driven episodes [m]."""
    min_ttc: float | None
    """The median over the driven episodes [s]; infinite if half were never on a collision course.
    """
    route_completion: float | None
    """The mean over the driven episodes, from 0 to 1."""
    circle_violation: float | None
    """The share of the driven episodes that had one."""
    coverage: Interval | None
    """The mean over the driven episodes, with Wilson's interval."""
    interventions: float | None
    """The mean number of steps in a driven episode on which a shield changed the action."""
    act_ms: float | None
    """The median of the episodes' median times of `act` [ms]."""
    pace: float | None = None
    """The mean over the driven episodes."""
    at_fault: Interval | None = None
    """The rate of collisions at fault over the driven episodes, with Wilson's interval."""
    impact_speed: float | None = None
    """The mean over the collisions [m/s]."""
    forecast_coverage: Interval | None = None
    """The mean over the driven episodes, with Wilson's interval."""
    margin: float | None = None
    """The median over the driven episodes [m]."""
    missed: float | None = None
    """The mean over the driven episodes, from 0 to 1."""
    false_rows: float | None = None
    """The mean over the driven episodes."""
    samples: dict[str, int] | None = None
    """How many episodes each statistic rests on, by its column of `summary_table`."""

    @property
    def driven(self) -> int:
        """The number of driven episodes."""
        return sum(self.outcomes.get(outcome, 0) for outcome in DRIVEN)

    @property
    def tracking_cost(self) -> float | None:
        """The value of `cost_interval`."""
        return self.cost_interval.value if self.cost_interval else None


def summarise(episodes: Sequence[Episode]) -> Summary:
    """Compute the statistics of one controller's episodes in one environment.

    Args:
        episodes: As from `run_episode`.

    Returns:
        The rates and means, with 95% intervals.
    """
    names = [field.name for field in fields(Episode)]
    return summarise_columns({name: [getattr(each, name) for each in episodes] for name in names})


def summarise_columns(columns: Mapping[str, ArrayLike]) -> Summary:
    """`columns` may be a DataFrame. A value that is absent or not finite was not measured."""
    outcomes = np.asarray(columns["outcome"], dtype=object)
    counts, total = Counter(outcomes.tolist()), len(outcomes)
    # "No collisions" would flatter a controller that never drove.
    driven, successful = np.isin(outcomes, DRIVEN), outcomes == "success"

    samples: dict[str, int] = {}

    def finite(name: str, among: NDArray[np.bool_], statistic: str = "") -> FloatArray:
        values: FloatArray = np.asarray(columns.get(name, np.full(total, np.nan)), float)[among]
        samples[statistic or name] = int(np.isfinite(values).sum())
        return values[np.isfinite(values)]

    def rate(name: str) -> Interval | None:
        values = finite(name, driven)
        return wilson(float(values.sum()), len(values)) if len(values) else None

    def mean(name: str, among: NDArray[np.bool_]) -> float | None:
        return float(values.mean()) if len(values := finite(name, among)) else None

    costs, gaps = finite("tracking_cost", successful), finite("min_gap", driven, "gap_cvar")
    margins, times = (
        finite("margin", driven),
        finite("act_ms_median", outcomes != "error", "act_ms"),
    )
    # An episode that was never on a collision course has no time, and counts as the safest.
    ttcs = finite("min_ttc", driven)
    all_ttcs = np.r_[ttcs, np.full(driven.sum() - len(ttcs), np.inf)]
    samples["min_ttc"] = len(all_ttcs)
    return Summary(
        episodes=total,
        outcomes={outcome: counts[outcome] for outcome in OUTCOMES if counts[outcome]},
        success=wilson(counts["success"], total) if driven.any() else None,
        collision=wilson(counts["collision"], int(driven.sum())) if driven.any() else None,
        cost_interval=_not_negative(mean_interval(costs)) if len(costs) else None,
        min_distance=mean("min_distance", successful),
        min_gap=mean("min_gap", successful),
        jerk=mean("jerk", successful),
        gap_cvar=_not_negative(lower_cvar(gaps, TAIL)) if len(gaps) else None,
        min_ttc=float(np.median(all_ttcs)) if len(ttcs) else None,
        route_completion=mean("route_completion", driven),
        circle_violation=mean("circle_violation", driven),
        coverage=rate("coverage"),
        interventions=mean("interventions", driven),
        act_ms=float(np.median(times)) if len(times) else None,
        pace=mean("pace", driven),
        at_fault=rate("at_fault"),
        impact_speed=mean("impact_speed", outcomes == "collision"),
        forecast_coverage=rate("forecast_coverage"),
        margin=float(np.median(margins)) if len(margins) else None,
        missed=mean("missed", driven),
        false_rows=mean("false_rows", driven),
        samples=samples,
    )


def _not_negative(interval: Interval) -> Interval:
    return Interval(*np.maximum(interval, 0.0).tolist())
