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
    narrowed = (floor > stations.lowest) | (ceiling < stations.highest)
    slack = np.where(narrowed, ceiling - floor, np.inf)
    clearance = np.minimum((ceiling - floor) / 2, settings.path_clearance)
    floor, ceiling = floor + clearance, ceiling - clearance
    ramps = _ramps(floor, ceiling, stations, ego, settings)
    limit = settings.min_passing_speed + slack / settings.slack_per_speed
    on_ramps = settings.max_lateral_speed / (np.abs(ramps[1:] - ramps[:-1]) + 1e-9)
    limit[1:] = np.minimum(limit[1:], np.maximum(on_ramps, settings.min_passing_speed))
    return LateralPath(_smoothed(ramps, floor, ceiling, stations, ego, settings), limit)


def first_blocked(
    blocked: list[BlockedInterval], offsets: FloatArray, stations: FrenetStations
) -> float:
    """`ahead` where the path first runs into one of `blocked`; else the first one's middle."""
    path, first = offsets[1:], blocked[0]
    hits = np.any([(each.low <= path) & (path <= each.high) for each in blocked], axis=0)
    return float(stations.ahead[hits.argmax()]) if hits.any() else (first.entry + first.exit) / 2


def _ramps(
    floor: FloatArray,
    ceiling: FloatArray,
    stations: FrenetStations,
    ego: FrenetState,
    settings: PlannerSettings,
) -> FloatArray:
    """Straight lines from the ego over the bounds: gentle ones, unless they must be steeper."""
    ahead = np.concatenate([[0.0], stations.ahead])
    floor = np.concatenate([[ego.offset], floor])
    ceiling = np.concatenate([[ego.offset], ceiling])
    lowest, highest = min(ceiling.min(), 0), max(floor.max(), 0)
    size = max(-lowest, highest, settings.nominal_offset) / settings.nominal_offset
    gentle = min(ego.slope * math.sqrt(size), settings.max_chosen_slope)
    # Only these can push the path off the route or conflict with one another.
    under, over = floor >= lowest, ceiling <= highest
    from_under, from_over = abs(ahead - ahead[under, None]), abs(ahead - ahead[over, None])
    lengths = np.maximum(from_under[:, over], settings.min_ramp_length)
    needed = (floor[under, None] - ceiling[over]) / lengths
    falling = needed.max(axis=1, initial=gentle)[:, None]
    rising = needed.max(axis=0, initial=gentle)[:, None]
    above = (floor[under, None] - falling * from_under).max(axis=0, initial=-np.inf)
    below = (ceiling[over, None] + rising * from_over).min(axis=0, initial=np.inf)
    path: FloatArray = np.minimum(np.maximum(np.minimum(below, 0), above), ceiling)
    return path[1:]


def _smoothed(
    path: FloatArray,
    floor: FloatArray,
    ceiling: FloatArray,
    stations: FrenetStations,
    ego: FrenetState,
    settings: PlannerSettings,
) -> FloatArray:
    """Through a Hann window, and pushed back out of the bounds that this cuts into."""
    half = ego.smoothing
    window = _hann_window(half)
    behind = stations.ahead[0] - np.arange(half + 1, 0, -1)
    trail = ego.offset + math.tan(min(max(ego.heading, -1), 1)) * behind
    smooth = np.convolve(np.concatenate([trail, path, path[-1:].repeat(half)]), window, "valid")
    for _ in range(2):
        push = np.minimum(np.maximum(smooth[1:], floor), ceiling) - smooth[1:]
        if not push.any():
            break
        smooth += settings.smoothing_push * np.convolve(push, window)[half - 1 : -half]
    smooth[0] += (smooth[1] - smooth[0]) * (1 - stations.ahead[0])
    return smooth


@cache
def _hann_window(half: int) -> FloatArray:
    return np.hanning(2 * half + 3)[1:-1] / (half + 1)
