"""The lateral path: the offsets that stay as near the route as the homotopy class allows."""

import math
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.planning.corridor import BlockedInterval, FrenetStations
from dro_edl_controllers.planning.homotopy import LEFT, FrenetState
from dro_edl_controllers.planning.settings import PlannerSettings
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled


class LateralPath(NamedTuple):
    offsets: FloatArray
    """Abreast of the ego, and then at each station [m]."""
    speed_limit: FloatArray
    """What a narrow gap or a steep ramp allows at each station [m/s]."""


def lateral_path(
    blocked: Mapping[int, BlockedInterval],
    sides: Mapping[int, int],
    stations: FrenetStations,
    ego: FrenetState,
    settings: PlannerSettings,
) -> LateralPath:
    """Smoothed ramps that pass each keep-out in `sides` on its side."""
    floor, ceiling = stations.lowest, stations.highest
    for key, side in sides.items():
        if side == LEFT:
            floor = np.maximum(floor, blocked[key].high)
        else:
            ceiling = np.minimum(ceiling, blocked[key].low)
    floor, ceiling, slack = _inset(
        floor, ceiling, stations.lowest, stations.highest, settings.path_clearance
    )
    shape = settings.nominal_offset, settings.max_chosen_slope, settings.min_ramp_length
    ramps = _ramps(floor, ceiling, stations.ahead, ego.offset, ego.slope, *shape)
    limit = settings.min_passing_speed + slack / settings.slack_per_speed
    on_ramps = settings.max_lateral_speed / (np.abs(ramps[1:] - ramps[:-1]) + 1e-9)
    limit[1:] = np.minimum(limit[1:], np.maximum(on_ramps, settings.min_passing_speed))
    window, first = _hann_window(ego.smoothing), stations.ahead[0]
    slope = math.tan(min(max(ego.heading, -1), 1))
    offsets = _smoothed(
        ramps, floor, ceiling, window, first, ego.offset, slope, settings.smoothing_push
    )
    return LateralPath(offsets, limit)


def first_blocked(
    blocked: list[BlockedInterval], offsets: FloatArray, stations: FrenetStations
) -> float:
    """`ahead` where the path first runs into one of `blocked`; else the first one's middle."""
    path, first = offsets[1:], blocked[0]
    hits = np.any([(each.low <= path) & (path <= each.high) for each in blocked], axis=0)
    return float(stations.ahead[hits.argmax()]) if hits.any() else (first.entry + first.exit) / 2


@compiled
def _inset(
    floor: FloatArray, ceiling: FloatArray, lowest: FloatArray, highest: FloatArray, most: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The bounds, moved in by up to `most`; and the slack where a keep-out narrows the road."""
    raised, lowered, slack = np.empty(len(floor)), np.empty(len(floor)), np.empty(len(floor))
    for k in range(len(floor)):
        width = ceiling[k] - floor[k]
        slack[k] = width if floor[k] > lowest[k] or ceiling[k] < highest[k] else math.inf
        raised[k], lowered[k] = floor[k] + min(width / 2, most), ceiling[k] - min(width / 2, most)
    return raised, lowered, slack


@compiled
def _ramps(
    floors: FloatArray,
    ceilings: FloatArray,
    stations: FloatArray,
    offset: float,
    slope: float,
    nominal_offset: float,
    max_slope: float,
    min_length: float,
) -> FloatArray:
    """Straight lines from the ego over the bounds: gentle ones, unless they must be steeper."""
    count = len(stations) + 1
    ahead, floor, ceiling = np.zeros(count), np.empty(count), np.empty(count)
    floor[0] = ceiling[0] = offset
    lowest, highest = min(offset, 0.0), max(offset, 0.0)
    for k in range(1, count):
        ahead[k], floor[k], ceiling[k] = stations[k - 1], floors[k - 1], ceilings[k - 1]
        lowest, highest = min(lowest, ceiling[k]), max(highest, floor[k])
    size = max(-lowest, highest, nominal_offset) / nominal_offset
    falling, rising = np.empty(count), np.empty(count)
    above, below = np.empty(count), np.empty(count)
    for k in range(count):
        falling[k] = rising[k] = min(slope * math.sqrt(size), max_slope)
        above[k], below[k] = -math.inf, 0.0
    # Only floors from `lowest` up and ceilings from `highest` down can push the path off the route.
    for under in range(count):
        for over in range(count if floor[under] >= lowest else 0):
            if ceiling[over] <= highest:
                length = max(abs(ahead[over] - ahead[under]), min_length)
                needed = (floor[under] - ceiling[over]) / length
                falling[under], rising[over] = (
                    max(falling[under], needed),
                    max(rising[over], needed),
                )
    for at in range(count):
        for k in range(count if floor[at] >= lowest else 0):
            above[k] = max(above[k], floor[at] - falling[at] * abs(ahead[k] - ahead[at]))
        for k in range(count if ceiling[at] <= highest else 0):
            below[k] = min(below[k], ceiling[at] + rising[at] * abs(ahead[k] - ahead[at]))
    path = np.empty(count - 1)
    for k in range(1, count):
        path[k - 1] = min(max(below[k], above[k]), ceiling[k])
    return path


@compiled
def _smoothed(
    path: FloatArray,
    floor: FloatArray,
    ceiling: FloatArray,
    window: FloatArray,
    first: float,
    offset: float,
    slope: float,
    gain: float,
) -> FloatArray:
    """Through a window, and pushed back out of the bounds that this cuts into.

    The ego came to its `offset` at this `slope`, and the first station is `first` ahead of it.
    """
    half, count = len(window) // 2, len(path)
    smooth, push = np.zeros(count + 1), np.empty(count)
    for k in range(count + 1):
        for tap, weight in enumerate(window):
            at = min(k - 1 + tap - half, count - 1)
            smooth[k] += weight * (path[at] if at >= 0 else offset + slope * (first + at))
    for _ in range(2):
        for k in range(count):
            push[k] = min(max(smooth[k + 1], floor[k]), ceiling[k]) - smooth[k + 1]
        for k in range(count):
            for at in range(max(k + 1 - half, 0), min(k + 1 + half, count) + 1):
                smooth[at] += gain * push[k] * window[at - k - 1 + half]
    smooth[0] += (smooth[1] - smooth[0]) * (1 - first)
    return smooth


@cache
def _hann_window(half: int) -> FloatArray:
    return np.hanning(2 * half + 3)[1:-1] / (half + 1)
