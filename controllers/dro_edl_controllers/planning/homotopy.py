"""The search for the side on which to pass each keep-out."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.planning.corridor import BlockedInterval, FrenetStations
from dro_edl_perception.arrays import BoolArray, FloatArray

LEFT, RIGHT = 1, -1
_BOTH_WAYS = np.array([[LEFT], [RIGHT]], float)

_BEAM, _WIDE_BEAM = 12, 256  # partial choices kept; the second is all there are for eight spans
_STEEPEST = 2.0  # metres across for each metre along, beyond which a gap counts as shut
_TIGHTEST = 0.08  # [m] of play, below which a gap counts as shut
_ROOMY = 1.2  # [m] of play in a gap; a narrower one is taken only for want of a better
_SQUEEZE, _UNREACHABLE, _NARROW = 20.0, 3000.0, 300.0  # weights, against the squared offset
_LOYALTY = 0.5  # the share by which a side must be worse than the other to be given up


class Approach(NamedTuple):
    """How the ego comes at the ribs."""

    across: float
    heading: float
    """Relative to the route."""
    speed: float
    slope: float
    """Metres across for each metre along that it covers with ease."""
    rounding: int
    """Ribs before and after a corner of its path, over which it turns with ease."""


def choose_sides(
    spans: Mapping[int, BlockedInterval],
    ribs: FrenetStations,
    ego: Approach,
    before: Mapping[int, int],
    beam: int = _BEAM,
) -> tuple[dict[int, int], int | None]:
    """The side for each span, nearest first, and the first span that leaves no way, if any.

    Passing on the left puts a floor under the ego's offset, and on the right a ceiling over it.
    Both spread to the ribs before and after as ramps: steep ones show whether a way exists, and
    gentle ones what it costs. A beam search keeps the work linear in the number of spans.
    """
    keys = sorted(spans, key=lambda key: spans[key].entry)
    if not keys:
        return {}, None
    rise = np.array([[_STEEPEST], [ego.slope]]) * ribs.ahead
    # Ceilings are held negated, so that every bound is a floor. Axes: span, side, ramp, rib.
    own = np.array([(spans[key].high, -spans[key].low) for key in keys])[:, :, None]
    own = np.maximum(
        np.maximum.accumulate(own + rise, axis=-1) - rise,
        np.maximum.accumulate((own - rise)[..., ::-1], axis=-1)[..., ::-1] + rise,
    )
    reach = _reach(ribs.ahead, ego)
    bounds = np.empty((1, 2, 2, len(ribs.ahead)))
    bounds[0, 0], bounds[0, 1] = ribs.lowest, -ribs.highest
    bounds[0, :, 1] = np.maximum(bounds[0, :, 1], _BOTH_WAYS * ego.across - rise[1])
    choices: list[tuple[int, ...]] = [()]
    costs: FloatArray = np.zeros(1)
    fees, pruned = np.zeros(1), False
    for key, (floor, ceiling) in zip(keys, own, strict=True):
        count = len(choices)
        bounds = np.concatenate([bounds, bounds])
        np.maximum(bounds[:count, 0], floor, out=bounds[:count, 0])
        np.maximum(bounds[count:, 1], ceiling, out=bounds[count:, 1])
        cost, passable = _judge(bounds, reach)
        # Changing sides pays a share of what this span adds. A tie goes to the left.
        shares = {LEFT: (0, _LOYALTY), RIGHT: (_LOYALTY, 0)}.get(before.get(key, 0), (0, 1e-3))
        fees = (fees + np.array(shares)[:, None] * (cost.reshape(2, -1) - costs + 10)).ravel()
        order = (cost + fees).argsort(kind="stable").tolist()
        kept = [each for each in order if passable[each]]
        kept, pruned = kept[:beam], pruned or len(kept) > beam
        if not kept and pruned and beam < _WIDE_BEAM:
            return choose_sides(spans, ribs, ego, before, _WIDE_BEAM)
        if not kept:
            return dict(zip(keys, choices[0], strict=False)), key
        choices = [(*choices[each % count], LEFT if each < count else RIGHT) for each in kept]
        bounds, costs, fees = bounds[kept], cost[kept], fees[kept]
    return dict(zip(keys, choices[0], strict=True)), None


def _judge(bounds: FloatArray, reach: FloatArray) -> tuple[FloatArray, BoolArray]:
    """What each choice's bounds cost, and whether they leave a way."""
    overlap = bounds[:, 0] + bounds[:, 1]
    play = np.maximum(-overlap[:, 0], _TIGHTEST)
    cost = (
        np.maximum(bounds[:, :, 1].max(axis=1), 0) ** 2
        + _SQUEEZE * np.maximum(overlap[:, 1], 0) ** 2
        + _UNREACHABLE * (np.maximum(bounds[:, :, 0] - reach, 0) ** 2).sum(axis=1)
        + _NARROW * np.maximum(_ROOMY / play - 1, 0) ** 2
    )
    return cost.sum(axis=-1), play.min(axis=-1) > _TIGHTEST


def _reach(ahead: FloatArray, ego: Approach) -> FloatArray:
    """About how far to the left, and to the right, the ego can be at each rib, shape (2, ribs)."""
    radius = max(6.0, ego.speed**2 / 4)
    turning = np.maximum(ahead - 0.4 * ego.speed, 0) / radius
    sine = _BOTH_WAYS * math.sin(ego.heading) + turning
    sine = np.minimum(np.maximum(sine, -0.95), 0.95)
    reach: FloatArray = _BOTH_WAYS * ego.across + (sine / np.sqrt(1 - sine**2)).cumsum(axis=1)
    return reach
