"""From episodes to a line of the paper's table."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import NormalDist, fmean, median
from typing import NamedTuple

from dro_edl_gym.evaluation.episode import OUTCOMES, Episode

_Z = NormalDist().inv_cdf(0.975)


class Rate(NamedTuple):
    """A fraction, with its 95% interval."""

    value: float
    low: float
    high: float


def wilson(count: int, total: int) -> Rate:
    """Wilson's score interval, which stays honest at 0 and at `total`.

    >>> round(wilson(0, 100).high, 3)
    0.037
    """
    centre = (count + _Z**2 / 2) / (total + _Z**2)
    reach = _Z * math.sqrt(count * (total - count) / total + _Z**2 / 4) / (total + _Z**2)
    low = centre - reach if count > 0 else 0.0
    high = centre + reach if count < total else 1.0
    return Rate(count / total, low, high)


@dataclass(frozen=True, kw_only=True)
class Summary:
    """One controller in one environment. None stands where there is nothing to measure."""

    episodes: int
    outcomes: dict[str, int]
    """How often each occurred, in the order of `OUTCOMES`."""
    success: Rate | None
    collision: Rate | None
    """Both over all episodes; None if the controller drove none of them to its end."""
    tracking_cost: float | None
    min_distance: float | None
    min_gap: float | None
    """These three are means over the successful episodes."""
    act_ms: float | None
    """The median of the episodes' medians."""


def summarise(episodes: Sequence[Episode]) -> Summary:
    counts = Counter(episode.outcome for episode in episodes)
    # "No collisions" would flatter a controller that never drove.
    drove = len(episodes) > counts["inapplicable"] + counts["error"]
    successes = [episode for episode in episodes if episode.outcome == "success"]
    times = [episode.act_ms_median for episode in episodes if math.isfinite(episode.act_ms_median)]
    return Summary(
        episodes=len(episodes),
        outcomes={outcome: counts[outcome] for outcome in OUTCOMES if counts[outcome]},
        success=wilson(counts["success"], len(episodes)) if drove else None,
        collision=wilson(counts["collision"], len(episodes)) if drove else None,
        tracking_cost=_mean(episode.tracking_cost for episode in successes),
        min_distance=_mean(episode.min_distance for episode in successes),
        min_gap=_mean(episode.min_gap for episode in successes),
        act_ms=median(times) if times else None,
    )


def _mean(values: Iterable[float]) -> float | None:
    finite = [value for value in values if math.isfinite(value)]
    return fmean(finite) if finite else None
