"""From the true scene to the inputs of the surrogate's networks, when fitting and when drawing."""

import math
from typing import NamedTuple

import numpy as np

from dro_edl_gym.surrogate.layout import (
    CODES,
    EYE,
    GEOMETRY_INPUTS,
    HALF_FIELD,
    MISSED,
    MODES,
    SETTING_CODES,
)
from dro_edl_gym.world.actor_table import HEIGHT, state_of, waypoints_of
from dro_edl_gym.world.route import edges_on, place_at, project, segment_at
from dro_edl_gym.world.waypoints import wrapped
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled, inlined, nonallocating
from dro_edl_perception.lidar.scan import MAX_RANGE

X, Y, HEADING, HALF_LENGTH, HALF_WIDTH, SPEED, RANGE, FIRST, LAST, SEEN = range(10)
"""The columns of a survey. `FIRST` and `LAST` are the bearings that the actor spans, from the
ego's heading, and `SEEN` is the share of it that nothing hides.
"""
MODE, AGE, HIDDEN_FOR, MISSED_FOR, MOVED_FOR, HISTORY = range(6)
"""What a track's inputs remember. `HISTORY` is the number of these."""
_RAYS = 5  # across each actor, along which what hides it is sought
_RECENT = 0.5  # [s] over which an actor's change of velocity is taken


class Viewpoint(NamedTuple):
    """The ego's true state when a frame was taken."""

    time: float
    x: float
    y: float
    heading: float
    speed: float
    along: float
    since: float
    """The seconds from the update before, or 0 at the first."""


@compiled
def survey(
    route: FloatArray, actors: FloatArray, waypoints: FloatArray, setting: FloatArray, at: Viewpoint
) -> FloatArray:
    """A row for each actor. One beyond the LiDAR's range has only its state and its range."""
    rows = np.zeros((len(actors), SEEN + 1))
    for k, actor in enumerate(actors):
        row = rows[k]
        box, row[SPEED] = state_of(route, actor, waypoints_of(actor, waypoints), at.time)
        row[X], row[Y], row[HEADING], row[HALF_LENGTH], row[HALF_WIDTH] = box
        centre = complex(box.x - at.x, box.y - at.y)
        row[RANGE] = max(math.sqrt(centre.real**2 + centre.imag**2), 0.1)
        if row[RANGE] < MAX_RANGE:
            bearing = wrapped(math.atan2(centre.imag, centre.real) - at.heading)
            direction = complex(math.cos(box.heading), math.sin(box.heading))
            row[FIRST] = row[LAST] = bearing
            for ahead in (box.half_length, -box.half_length):
                for aside in (box.half_width, -box.half_width):
                    corner = (centre + complex(ahead, aside) * direction) * centre.conjugate()
                    angle = bearing + math.atan2(corner.imag, corner.real)
                    row[FIRST], row[LAST] = min(row[FIRST], angle), max(row[LAST], angle)
    for k, row in enumerate(rows):
        for ray in range(_RAYS * (row[RANGE] < MAX_RANGE)):
            bearing = row[FIRST] + (row[LAST] - row[FIRST]) * (ray + 0.5) / _RAYS
            if abs(bearing) > setting[HALF_FIELD]:
                continue
            hidden = 0.0  # the height up to which nearer actors hide it
            for other in range(len(rows)):
                nearer = row[RANGE] / rows[other, RANGE]
                if nearer > 1 and rows[other, FIRST] < bearing < rows[other, LAST]:
                    above = (actors[other, HEIGHT] - setting[EYE]) * nearer
                    hidden = max(hidden, setting[EYE] + above)
            row[SEEN] += max(1 - hidden / actors[k, HEIGHT], 0.0) / _RAYS
    return rows


@nonallocating
def geometry_inputs(
    route: FloatArray,
    actor: FloatArray,
    waypoints: FloatArray,
    setting: FloatArray,
    at: Viewpoint,
    row: FloatArray,
    inputs: FloatArray,
) -> None:
    """Fill the first inputs of one actor, whose survey is `row`."""
    _codes(setting, inputs)
    distance, bearing = row[RANGE], (row[FIRST] + row[LAST]) / 2
    aspect, height = row[HEADING] - at.heading - bearing, actor[HEIGHT]
    before, speed = state_of(
        route, actor, waypoints_of(actor, waypoints), max(at.time - _RECENT, 0.0)
    )
    turn = before.heading - row[HEADING]
    along, across = project(route, row[X], row[Y], at.along + distance * math.cos(bearing))
    left, right = edges_on(route, segment_at(route, along), along)
    beyond = max(across - left, -across - right)
    solid_angle = row[SEEN] * (row[LAST] - row[FIRST]) * height / distance
    values = (
        *(
            distance / 50,
            10 / (distance + 5),
            abs(bearing),
            _squashed(distance * math.cos(bearing) / 8),
        ),
        _squashed(8 * (abs(bearing) - setting[HALF_FIELD])),
        *(row[SEEN], 1.0 * (row[SEEN] > 0), math.log(solid_angle + 1e-5) / 5),
        *(math.log(row[HALF_LENGTH]), math.log(row[HALF_WIDTH]), height / 2),
        *(abs(row[SPEED]) / 10, _squashed(2 * abs(row[SPEED]))),
        *(math.cos(aspect), abs(math.cos(aspect)), _squashed(6 * abs(math.sin(aspect)))),
        *((row[SPEED] - speed * math.cos(turn)) / 2, -speed * math.sin(turn)),
        *(_squashed(beyond), min(beyond, 40.0) / 20),
        *(at.speed / 15, _squashed(at.since), 1.0 * (at.since == 0)),
    )
    for k in range(len(values)):
        inputs[CODES + k] = values[k]


@nonallocating
def history_inputs(track: FloatArray, inputs: FloatArray) -> None:
    """Fill the rest."""
    for mode in range(MODES):
        inputs[GEOMETRY_INPUTS + mode] = track[MODE] == mode
    ages = 2 * track[AGE], track[AGE] / 3, track[HIDDEN_FOR], track[MISSED_FOR], track[MOVED_FOR]
    for k in range(len(ages)):
        inputs[GEOMETRY_INPUTS + MODES + k] = _squashed(ages[k])


@nonallocating
def remember(track: FloatArray, mode: int, row: FloatArray) -> None:
    """Count an update that leaves the track in `mode`. Ages are in fives of updates."""
    track[MODE], seen = mode, row[SEEN] > 0
    track[AGE] = (track[AGE] + 0.2) * (mode != MISSED)
    track[HIDDEN_FOR] = (track[HIDDEN_FOR] + 0.2) * (not seen)
    track[MISSED_FOR] = (track[MISSED_FOR] + 0.2 * seen) * (mode == MISSED)
    track[MOVED_FOR] = (track[MOVED_FOR] + 0.2 * seen) * (abs(row[SPEED]) > 0.3)


@nonallocating
def view_inputs(route: FloatArray, setting: FloatArray, at: Viewpoint, inputs: FloatArray) -> None:
    """Scenery lines the road, so its course and its edges tell how far the sensors see."""
    _codes(setting, inputs)
    across = project(route, at.x, at.y, at.along)[1]
    left, right = edges_on(route, segment_at(route, at.along), at.along)
    inputs[CODES], inputs[CODES + 1] = (left - across) / 5, (right + across) / 5
    for k, ahead in enumerate((20.0, 50.0)):
        x, y, _ = place_at(route, at.along + ahead, 0.0)
        inputs[CODES + 2 + k] = 3 * wrapped(math.atan2(y - at.y, x - at.x) - at.heading)
    inputs[CODES + 4], inputs[CODES + 5] = at.speed / 15, _squashed(at.since)
    inputs[CODES + 6] = at.since == 0


@nonallocating
def near_sides(row: FloatArray, at: Viewpoint) -> tuple[float, float]:
    """1 if a surveyed actor's front, and then its left, is the nearer side; else −1."""
    cos, sin, x, y = math.cos(row[HEADING]), math.sin(row[HEADING]), at.x - row[X], at.y - row[Y]
    return math.copysign(1.0, cos * x + sin * y), math.copysign(1.0, cos * y - sin * x)


@nonallocating
def extents(row: FloatArray, turn: float) -> tuple[float, float]:
    """How far a surveyed actor reaches along the axes of a box that is turned against it [m]."""
    cos, sin, length, width = (
        abs(math.cos(turn)),
        abs(math.sin(turn)),
        row[HALF_LENGTH],
        row[HALF_WIDTH],
    )
    return length * cos + width * sin, width * cos + length * sin


@inlined
def _codes(setting: FloatArray, inputs: FloatArray) -> None:
    for k in range(CODES):
        inputs[k] = setting[SETTING_CODES + k]


@inlined
def _squashed(value: float) -> float:
    return value / (1 + abs(value))
