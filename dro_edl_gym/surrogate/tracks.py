"""Draws what perception reports of the true actors, and its false rows."""

import math

import numpy as np

from dro_edl_gym.surrogate import inputs as survey
from dro_edl_gym.surrogate.draws import chance, evaluate, residual, wander
from dro_edl_gym.surrogate.inputs import (
    HISTORY,
    MODE,
    Viewpoint,
    extents,
    history_inputs,
    near_sides,
    remember,
)
from dro_edl_gym.surrogate.layout import (
    AHEAD,
    ALPHA,
    ASIDE,
    CENTRE_STD,
    CHANNELS,
    CODES,
    DOUBTFUL,
    FACE_ERROR,
    FACE_STD,
    FALSE_STDS,
    GROWTH,
    HEADING_ERROR,
    LIFETIME,
    MISSED,
    MODES,
    MOVING,
    SCALED_BY,
    SETTING_CODES,
    SIZE,
    SIZE_STD,
    STANDING,
    TURN,
    VELOCITY,
    VELOCITY_ERROR,
    VELOCITY_STD,
    across_of,
)
from dro_edl_gym.surrogate.model import HIGH, LOW, ErrorModel
from dro_edl_gym.world import beliefs
from dro_edl_gym.world.route import edges_on, place_at, segment_at
from dro_edl_gym.world.waypoints import wrapped
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled, inlined, nonallocating

KEY, ENDS, _SIDES, _CENTRE = HISTORY, HISTORY + 1, HISTORY + 2, HISTORY + 4
_HEADING, _HALVES, _VELOCITY, _VALUES = _CENTRE + 2, _CENTRE + 3, _CENTRE + 5, _CENTRE + 7
_SCORES = _VALUES + CHANNELS
TRACK_WIDTH = _SCORES + CHANNELS
"""A track: its history, its id, when it ends if it is false, its nearer sides, its box at the last
update, its channels with the logarithms undone, and their normal scores.
"""
_SMALLEST = 0.1  # [m] of half size
_LIKENESS = 0.3  # of the conditions' codes, within which a recorded false row is likely to be drawn


@nonallocating
def update_track(
    model: ErrorModel,
    track: FloatArray,
    row: FloatArray,
    at: Viewpoint,
    values: FloatArray,
    dice: FloatArray,
) -> bool:
    """For an actor whose survey is `row`, with its geometry's inputs in `values[0]`.

    Returns whether it has begun anew.
    """
    was = track[MODE]
    if was == MISSED and not row[survey.SEEN]:  # Nothing may give away what is wholly hidden.
        remember(track, MISSED, row)
        return False
    history_inputs(track, values[0])
    evaluate(model.networks[0], values)
    odds, likeliest = values[1, :MODES], max(values[3, 0], values[3, 1], values[3, 2], values[3, 3])
    for mode in range(MODES):
        odds[mode] = math.exp(values[3, mode] - likeliest)
    remember(track, _pick(odds, dice), row)
    if track[MODE] == MISSED:
        return False
    history_inputs(track, values[0])
    evaluate(model.networks[1], values)
    scores, sides, noise = track[_SCORES:], near_sides(row, at), model.track_noise
    for axis in range(2):
        if sides[axis] != track[_SIDES + axis]:  # Each face keeps its error as the ego passes.
            for near in (FACE_ERROR + 2 * axis, FACE_STD + 2 * axis):
                scores[near], scores[near + 1] = scores[near + 1], scores[near]
        track[_SIDES + axis] = sides[axis]
    wander(noise, scores, math.inf if was == MISSED else at.since, dice, values[1])
    for k in range(CHANNELS - 1, -1, -1):
        spread = math.exp(values[3, CHANNELS + k]) * residual(noise, k, scores[k])
        unit = track[_VALUES + SCALED_BY[k]] if k < FACE_STD else 1.0
        value = min(max(values[3, k] + unit * spread, noise[k, LOW]), noise[k, HIGH])
        track[_VALUES + k] = value if k < FACE_STD else math.exp(value)
    _place_box(track, row)
    return bool(was == MISSED)


@nonallocating
def _place_box(track: FloatArray, row: FloatArray) -> None:
    turn = track[_VALUES + HEADING_ERROR]
    reach, heading = extents(row, turn), row[survey.HEADING] + turn
    direction, centre = complex(math.cos(heading), math.sin(heading)), 0j
    true_velocity = row[survey.SPEED] * math.cos(turn), -row[survey.SPEED] * math.sin(turn)
    for axis in range(2):
        near, far = (
            track[_VALUES + FACE_ERROR + 2 * axis],
            track[_VALUES + FACE_ERROR + 2 * axis + 1],
        )
        half = track[_HALVES + axis] = max(reach[axis] + (near + far) / 2, _SMALLEST)
        centre += (reach[axis] + near - half) * track[_SIDES + axis] * (1j if axis else 1 + 0j)
        velocity = true_velocity[axis] + track[_VALUES + VELOCITY_ERROR + axis]
        track[_VELOCITY + axis] = velocity if track[MODE] == MOVING else 0.0
    centre = complex(row[survey.X], row[survey.Y]) + centre * direction
    track[_CENTRE], track[_CENTRE + 1], track[_HEADING] = centre.real, centre.imag, wrapped(heading)


@compiled
def start_false_row(
    recorded: FloatArray,
    track: FloatArray,
    route: FloatArray,
    setting: FloatArray,
    at: Viewpoint,
    dice: FloatArray,
) -> None:
    """Make `track` one of the `recorded` false rows, most likely one from like conditions."""
    distances = np.zeros(len(recorded))
    for index in range(len(recorded)):
        for k in range(CODES):
            distances[index] += (recorded[index, k] - setting[SETTING_CODES + k]) ** 2
    false = recorded[_pick(np.exp((distances.min() - distances) / _LIKENESS**2), dice)]
    along = at.along + false[AHEAD]
    left, right = edges_on(route, segment_at(route, along), along)
    x, y, heading = place_at(route, along, across_of(false[ASIDE], left, right))
    track[_CENTRE], track[_CENTRE + 1], track[_HEADING] = x, y, wrapped(heading + false[TURN])
    for axis in range(2):
        track[_HALVES + axis], track[_VELOCITY + axis] = false[SIZE + axis], false[VELOCITY + axis]
        track[_SIDES + axis] = 1
    for k in range(FACE_STD, CHANNELS):
        track[_VALUES + k] = math.exp(min(false[FALSE_STDS + k - FACE_STD], 10.0))
    track[MODE] = MOVING if false[VELOCITY] or false[VELOCITY + 1] else STANDING
    track[ENDS] = at.time + false[LIFETIME]


@nonallocating
def carry_on(track: FloatArray, seconds: float) -> None:
    """Move a false row at its velocity."""
    centre = _centre_after(track, seconds)
    track[_CENTRE], track[_CENTRE + 1] = centre.real, centre.imag


@nonallocating
def write_belief(
    track: FloatArray, seconds: float, drift: complex, still: bool, belief: FloatArray
) -> None:
    """The track's forecast for `seconds` after its update. If `still`, it is taken to stand."""
    seconds *= not still
    centre, values = _centre_after(track, seconds) + drift, track[_VALUES:_SCORES]
    belief[beliefs.X], belief[beliefs.Y] = centre.real, centre.imag
    belief[beliefs.HEADING] = belief[beliefs.AXIS_ANGLE] = track[_HEADING]
    belief[beliefs.SPEED] = 0.0 if still else track[_VELOCITY]
    belief[beliefs.SIDEWAYS] = 0.0 if still else track[_VELOCITY + 1]
    for k in range(3):
        belief[beliefs.SHAPE_STD + k] = values[SIZE_STD + k]
    for axis in range(2):
        belief[beliefs.HALF_LENGTH + axis] = track[_HALVES + axis]
        grown, alpha = seconds * values[GROWTH + axis], 1 + values[ALPHA + axis]
        nig, variance = beliefs.NIG + 3 * axis, (values[CENTRE_STD + axis] + grown) ** 2
        belief[nig], belief[nig + 1] = 2 * alpha, alpha
        belief[nig + 2] = variance * (alpha - 1) * 2 * alpha / (2 * alpha + 1)
        doubtful = track[MODE] >= DOUBTFUL and not still
        belief[beliefs.VELOCITY_STD + axis] = values[VELOCITY_STD + axis] * doubtful
        for back in range(2):
            face = beliefs.FACES + 3 * (axis + 2 * back)
            far = (track[_SIDES + axis] > 0) == (back > 0)
            belief[face], belief[face + 1] = (axis + 2 * back) * math.pi / 2, track[_HALVES + axis]
            belief[face + 2] = values[FACE_STD + 2 * axis + far] + grown


@inlined
def _centre_after(track: FloatArray, seconds: float) -> complex:
    centre = complex(track[_CENTRE], track[_CENTRE + 1])
    if seconds and track[MODE] == MOVING:
        direction = complex(math.cos(track[_HEADING]), math.sin(track[_HEADING]))
        centre += seconds * complex(track[_VELOCITY], track[_VELOCITY + 1]) * direction
    return centre


@nonallocating
def _pick(weights: FloatArray, dice: FloatArray) -> int:
    left = chance(dice) * weights.sum()
    for index in range(len(weights) - 1):
        left -= weights[index]
        if left < 0:
            return index
    return len(weights) - 1
