"""The way-round search: a beam search for the homotopy class, the side to pass each keep-out on."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.planning.corridor import BlockedInterval, FrenetStations
from dro_edl_controllers.planning.settings import PlannerSettings
from dro_edl_perception.arrays import BoolArray, FloatArray

LEFT, RIGHT = 1, -1
_BOTH_SIDES = np.array([[LEFT], [RIGHT]], float)


class FrenetState(NamedTuple):
    """The ego in the Frenet frame, and how sharply it manoeuvres in comfort at this speed."""

    offset: float
    """To the left of the route [m]."""
    heading: float
    """Relative to the route [rad]."""
    speed: float
    slope: float
    """The comfortable one: lateral metres for each longitudinal metre."""
    smoothing: int
    """Stations before and after a corner of its path, over which it turns."""


def choose_sides(
    blocked: Mapping[int, BlockedInterval],
    stations: FrenetStations,
    ego: FrenetState,
    previous: Mapping[int, int],
    settings: PlannerSettings,
) -> tuple[dict[int, int], int | None]:
    """The side for each keep-out, nearest first, and the first one that leaves no way, if any.

    Passing on the left puts a floor under the ego's offset, and on the right a ceiling over it.
    Both spread to the stations before and after as ramps: steep ones show whether a way exists, and
    comfortable ones what it costs. The beam keeps the work linear in the number of keep-outs.
    `previous` has the sides of the step before.
    """
    keys = sorted(blocked, key=lambda key: blocked[key].entry)
    if not keys:
        return {}, None
    rise = np.array([[settings.max_slope], [ego.slope]]) * stations.ahead
    # Ceilings are held negated, so that every bound is a floor. Axes: key, side, ramp, station.
    own = np.array([(blocked[key].high, -blocked[key].low) for key in keys])[:, :, None]
    own = np.maximum(
        np.maximum.accumulate(own + rise, axis=-1) - rise,
        np.maximum.accumulate((own - rise)[..., ::-1], axis=-1)[..., ::-1] + rise,
    )
    reachable = _reachable_offsets(stations.ahead, ego, settings)
    bounds = np.empty((1, 2, 2, len(stations.ahead)))
    bounds[0, 0], bounds[0, 1] = stations.lowest, -stations.highest
    bounds[0, :, 1] = np.maximum(bounds[0, :, 1], _BOTH_SIDES * ego.offset - rise[1])
    choices: list[tuple[int, ...]] = [()]
    costs: FloatArray = np.zeros(1)
    penalties, pruned, width = np.zeros(1), False, settings.beam_width
    # Changing sides pays a share of what the keep-out adds to the cost.
    hysteresis = {LEFT: (0, settings.hysteresis), RIGHT: (settings.hysteresis, 0)}
    for key, (floor, ceiling) in zip(keys, own, strict=True):
        count = len(choices)
        bounds = np.concatenate([bounds, bounds])
        np.maximum(bounds[:count, 0], floor, out=bounds[:count, 0])
        np.maximum(bounds[count:, 1], ceiling, out=bounds[count:, 1])
        cost, passable = _evaluate(bounds, reachable, settings)
        shares = hysteresis.get(previous.get(key, 0), (0, 1e-3))  # A tie goes to the left.
        added = cost.reshape(2, -1) - costs + settings.switching_cost
        penalties = (penalties + np.array(shares)[:, None] * added).ravel()
        order = (cost + penalties).argsort(kind="stable").tolist()
        kept = [each for each in order if passable[each]]
        kept, pruned = kept[:width], pruned or len(kept) > width
        if not kept and pruned and width < settings.wide_beam_width:
            wider = replace(settings, beam_width=settings.wide_beam_width)
            return choose_sides(blocked, stations, ego, previous, wider)
        if not kept:
            return dict(zip(keys, choices[0], strict=False)), key
        choices = [(*choices[each % count], LEFT if each < count else RIGHT) for each in kept]
        bounds, costs, penalties = bounds[kept], cost[kept], penalties[kept]
    return dict(zip(keys, choices[0], strict=True)), None


def _evaluate(
    bounds: FloatArray, reachable: FloatArray, settings: PlannerSettings
) -> tuple[FloatArray, BoolArray]:
    """What each choice's bounds cost, and whether they leave a way."""
    overlap = bounds[:, 0] + bounds[:, 1]
    slack = np.maximum(-overlap[:, 0], settings.min_slack)
    unreachable = np.maximum(bounds[:, :, 0] - reachable, 0)
    cost = (
        np.maximum(bounds[:, :, 1].max(axis=1), 0) ** 2
        + settings.steepness_weight * np.maximum(overlap[:, 1], 0) ** 2
        + settings.unreachable_weight * (unreachable**2).sum(axis=1)
        + settings.narrowness_weight * np.maximum(settings.comfortable_slack / slack - 1, 0) ** 2
    )
    return cost.sum(axis=-1), slack.min(axis=-1) > settings.min_slack


def _reachable_offsets(
    ahead: FloatArray, ego: FrenetState, settings: PlannerSettings
) -> FloatArray:
    """About how far to the left, and to the right, the ego can be at each station: (2, N)."""
    radius = max(settings.min_turn_radius, ego.speed**2 / settings.evasive_acceleration)
    turning = np.maximum(ahead - settings.steering_delay * ego.speed, 0) / radius
    sine = _BOTH_SIDES * math.sin(ego.heading) + turning
    sine = np.minimum(np.maximum(sine, -settings.max_heading_sine), settings.max_heading_sine)
    offsets: FloatArray = _BOTH_SIDES * ego.offset + (sine / np.sqrt(1 - sine**2)).cumsum(axis=1)
    return offsets
