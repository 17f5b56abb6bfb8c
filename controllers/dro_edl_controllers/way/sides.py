"""The search for the side on which to pass each keep-out."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.way.ribs import Ribs, Span
from dro_edl_perception.arrays import FloatArray

LEFT, RIGHT = 1, -1
_BOTH_WAYS = np.array([[LEFT], [RIGHT]], float)

_BEAM = 12  # partial choices kept
_STEEPEST = 2.0  # metres across for each metre along, beyond which a gap counts as shut
_TIGHTEST = 0.08  # [m] of play, below which a gap counts as shut
_ROOMY = 1.2  # [m] of play in a gap; a narrower one is taken only for want of a better
_SQUEEZE, _UNREACHABLE, _NARROW = 20.0, 3000.0, 300.0  # weights, against the squared offset
_LOYALTY = 0.3  # the share by which the other side must be better before the choice changes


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
    spans: Mapping[int, Span], ribs: Ribs, ego: Approach, before: Mapping[int, int]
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
    alone = (np.maximum(own[:, :, 1], 0) ** 2).sum(axis=-1)
    reach = _reach(ribs.ahead, ego)
    bounds = np.empty((1, 2, 2, len(ribs.ahead)))
    bounds[0, 0], bounds[0, 1] = ribs.lowest, -ribs.highest
    bounds[0, :, 1] = np.maximum(bounds[0, :, 1], _BOTH_WAYS * ego.across - rise[1])
    choices: list[tuple[int, ...]] = [()]
    switching = np.zeros(1)
    for index, key in enumerate(keys):
        count = len(choices)
        bounds = np.concatenate([bounds, bounds])
        for side, half in enumerate((bounds[:count, 0], bounds[count:, 1])):
            np.maximum(half, own[index, side], out=half)
        fee = _LOYALTY * alone[index] + 1
        fees = {LEFT: (0, fee[1]), RIGHT: (fee[0], 0)}.get(before.get(key, 0), (0, 1e-3 * fee[1]))
        switching = np.concatenate([switching + fees[0], switching + fees[1]])
        overlap = bounds[:, 0] + bounds[:, 1]
        play = np.maximum(-overlap[:, 0], _TIGHTEST)
        cost = (
            switching
            + (np.maximum(bounds[:, :, 1].max(axis=1), 0) ** 2).sum(axis=-1)
            + _SQUEEZE * (np.maximum(overlap[:, 1], 0) ** 2).sum(axis=-1)
            + _UNREACHABLE * (np.maximum(bounds[:, :, 0] - reach, 0) ** 2).sum(axis=(1, 2))
            + _NARROW * (np.maximum(_ROOMY / play - 1, 0) ** 2).sum(axis=-1)
        )
        passable = play.min(axis=-1) > _TIGHTEST
        kept = [each for each in cost.argsort(kind="stable").tolist() if passable[each]][:_BEAM]
        if not kept:
            return dict(zip(keys, choices[0], strict=False)), key
        choices = [(*choices[each % count], LEFT if each < count else RIGHT) for each in kept]
        bounds, switching = bounds[kept], switching[kept]
    return dict(zip(keys, choices[0], strict=True)), None


def _reach(ahead: FloatArray, ego: Approach) -> FloatArray:
    """About how far to the left, and to the right, the ego can be at each rib, shape (2, ribs)."""
    radius = max(6.0, ego.speed**2 / 4)
    turning = np.maximum(ahead - 0.4 * ego.speed, 0) / radius
    sine = _BOTH_WAYS * math.sin(ego.heading) + turning
    sine = np.minimum(np.maximum(sine, -0.95), 0.95)
    reach: FloatArray = _BOTH_WAYS * ego.across + (sine / np.sqrt(1 - sine**2)).cumsum(axis=1)
    return reach
