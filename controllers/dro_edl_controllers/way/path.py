"""The path that stays as near the route as the chosen sides allow."""

from collections.abc import Mapping

import numpy as np

from dro_edl_controllers.way.ribs import Ribs, Span
from dro_edl_controllers.way.sides import LEFT, Approach
from dro_edl_perception.arrays import FloatArray

_BERTH = 0.1  # [m] that the path keeps from its bounds where there is room
_SHORTEST_RAMP = 3.0  # [m]; over less, a few centimetres would pass for a steep slope


def offsets(
    spans: Mapping[int, Span], sides: Mapping[int, int], ribs: Ribs, ego: Approach
) -> FloatArray:
    """The path's offset at each rib. Its ramps are only as steep as they must be."""
    floor, ceiling = ribs.lowest, ribs.highest
    for key, side in sides.items():
        if side == LEFT:
            floor = np.maximum(floor, spans[key].high)
        else:
            ceiling = np.minimum(ceiling, spans[key].low)
    berth = np.minimum((ceiling - floor) / 2, _BERTH)
    ahead = np.concatenate([[0.0], ribs.ahead])
    floor = np.concatenate([[ego.across], floor + berth])
    ceiling = np.concatenate([[ego.across], ceiling - berth])
    # Only these can push the path off the route or conflict with one another.
    under, over = floor >= min(ceiling.min(), 0), ceiling <= max(floor.max(), 0)
    from_under, from_over = abs(ahead - ahead[under, None]), abs(ahead - ahead[over, None])
    needed = (floor[under, None] - ceiling[over]) / np.maximum(from_under[:, over], _SHORTEST_RAMP)
    falling = needed.max(axis=1, initial=ego.slope)[:, None]
    rising = needed.max(axis=0, initial=ego.slope)[:, None]
    above = (floor[under, None] - falling * from_under).max(axis=0, initial=-np.inf)
    below = (ceiling[over, None] + rising * from_over).min(axis=0, initial=np.inf)
    path: FloatArray = np.minimum(
        np.maximum(np.minimum(below, 0), np.maximum(above, floor)), ceiling
    )
    return path[1:]


def stop_before(spans: list[Span], path: FloatArray, ribs: Ribs) -> float:
    """`ahead` at the first rib where the path runs into one of `spans`; else the first's middle."""
    hits = np.any([(span.low <= path) & (path <= span.high) for span in spans], axis=0)
    return float(ribs.ahead[hits.argmax()]) if hits.any() else (spans[0].entry + spans[0].exit) / 2
