"""The path that stays as near the route as the chosen sides allow."""

import math
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.planning.corridor import BlockedInterval, FrenetStations
from dro_edl_controllers.planning.homotopy import LEFT, Approach
from dro_edl_perception.arrays import FloatArray

_BERTH = 0.15  # [m] that the path keeps from its bounds where there is room
_SHORTEST_RAMP = 3.0  # [m]; over less, a few centimetres would pass for a steep slope
_USUAL_OFFSET, _STEEPEST_BY_CHOICE = 3.0, 1.0  # A longer ramp can be steeper for the same steering.
_ALWAYS_SLOW_ENOUGH, _FASTEST_SIDEWAYS = 5.0, 2.5  # [m/s]
_SWAY = 0.15  # [m] of play in a gap for each m/s more


class Path(NamedTuple):
    offsets: FloatArray
    """Abreast of the ego, and then at each rib."""
    fastest: FloatArray
    """The speed that a narrow gap or a steep ramp allows at each rib."""


def path_between(
    spans: Mapping[int, BlockedInterval],
    sides: Mapping[int, int],
    ribs: FrenetStations,
    ego: Approach,
) -> Path:
    floor, ceiling = ribs.lowest, ribs.highest
    for key, side in sides.items():
        if side == LEFT:
            floor = np.maximum(floor, spans[key].high)
        else:
            ceiling = np.minimum(ceiling, spans[key].low)
    play = np.where((floor > ribs.lowest) | (ceiling < ribs.highest), ceiling - floor, np.inf)
    berth = np.minimum((ceiling - floor) / 2, _BERTH)
    floor, ceiling = floor + berth, ceiling - berth
    ramps = _ramps(floor, ceiling, ribs, ego)
    fastest = _ALWAYS_SLOW_ENOUGH + play / _SWAY
    on_ramps = _FASTEST_SIDEWAYS / (np.abs(ramps[1:] - ramps[:-1]) + 1e-9)
    fastest[1:] = np.minimum(fastest[1:], np.maximum(on_ramps, _ALWAYS_SLOW_ENOUGH))
    return Path(_rounded(ramps, floor, ceiling, ribs, ego), fastest)


def stop_before(spans: list[BlockedInterval], path: FloatArray, ribs: FrenetStations) -> float:
    """`ahead` at the first rib where the path runs into one of `spans`; else the first's middle."""
    hits = np.any([(span.low <= path[1:]) & (path[1:] <= span.high) for span in spans], axis=0)
    return float(ribs.ahead[hits.argmax()]) if hits.any() else (spans[0].entry + spans[0].exit) / 2


def _ramps(
    floor: FloatArray, ceiling: FloatArray, ribs: FrenetStations, ego: Approach
) -> FloatArray:
    """Straight lines from the ego over the bounds: gentle ones, unless they must be steeper."""
    ahead = np.concatenate([[0.0], ribs.ahead])
    floor = np.concatenate([[ego.across], floor])
    ceiling = np.concatenate([[ego.across], ceiling])
    lowest, highest = min(ceiling.min(), 0), max(floor.max(), 0)
    size = max(-lowest, highest, _USUAL_OFFSET) / _USUAL_OFFSET
    gentle = min(ego.slope * math.sqrt(size), _STEEPEST_BY_CHOICE)
    # Only these can push the path off the route or conflict with one another.
    under, over = floor >= lowest, ceiling <= highest
    from_under, from_over = abs(ahead - ahead[under, None]), abs(ahead - ahead[over, None])
    needed = (floor[under, None] - ceiling[over]) / np.maximum(from_under[:, over], _SHORTEST_RAMP)
    falling = needed.max(axis=1, initial=gentle)[:, None]
    rising = needed.max(axis=0, initial=gentle)[:, None]
    above = (floor[under, None] - falling * from_under).max(axis=0, initial=-np.inf)
    below = (ceiling[over, None] + rising * from_over).min(axis=0, initial=np.inf)
    path: FloatArray = np.minimum(np.maximum(np.minimum(below, 0), above), ceiling)
    return path[1:]


def _rounded(
    path: FloatArray, floor: FloatArray, ceiling: FloatArray, ribs: FrenetStations, ego: Approach
) -> FloatArray:
    """With its corners rounded off, and pushed back out of the bounds that this cuts into."""
    window = _window(ego.rounding)
    behind = ribs.ahead[0] - np.arange(ego.rounding + 1, 0, -1)
    trail = ego.across + math.tan(min(max(ego.heading, -1), 1)) * behind
    smooth = np.convolve(
        np.concatenate([trail, path, path[-1:].repeat(ego.rounding)]), window, "valid"
    )
    for _ in range(2):
        push = np.minimum(np.maximum(smooth[1:], floor), ceiling) - smooth[1:]
        if not push.any():
            break
        smooth += 1.5 * np.convolve(push, window)[ego.rounding - 1 : -ego.rounding]
    smooth[0] += (smooth[1] - smooth[0]) * (1 - ribs.ahead[0])
    return smooth


@cache
def _window(reach: int) -> FloatArray:
    return np.hanning(2 * reach + 3)[1:-1] / (reach + 1)
