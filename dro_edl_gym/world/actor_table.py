"""A scene's actors as compiled code takes them, and where each is at any time."""

import math
from collections.abc import Sequence

import numpy as np

from dro_edl_gym.world.recorded_trajectory import recorded_motion, recorded_position
from dro_edl_gym.world.scene import Actor, Footprint
from dro_edl_gym.world.trajectory import ActorTrajectory, motion_on_route, position_on_route
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled, inlined

_X, _Y, _HEADING, HALF_LENGTH, HALF_WIDTH, HEIGHT, _SPEED, _ON_ROUTE, _FIRST, _END = range(10)
_NO_WAYPOINTS = np.empty((0, 4))


def actor_tables(actors: Sequence[Actor]) -> tuple[FloatArray, FloatArray]:
    """A row for each actor, and the waypoints of all."""
    rows, tables, count = [], [], 0
    for actor in actors:
        first, on_route = count, isinstance(actor.trajectory, ActorTrajectory)
        if actor.trajectory:
            tables.append(actor.trajectory.table)
            count += len(tables[-1])
        rows += [*actor.footprint, actor.height, actor.speed, on_route, first, count]
    waypoints = np.concatenate(tables) if len(tables) > 1 else (*tables, _NO_WAYPOINTS)[0]
    return np.array(rows, float).reshape(-1, _END + 1), waypoints


@inlined
def waypoints_of(actor: FloatArray, waypoints: FloatArray) -> FloatArray:
    """Those of one row. An actor that keeps its speed and heading has none."""
    return waypoints[int(actor[_FIRST]) : int(actor[_END])]


@compiled
def position_of(route: FloatArray, actor: FloatArray, own: FloatArray, time: float) -> complex:
    """x + iy of one row, whose waypoints are `own`."""
    if actor[_ON_ROUTE]:
        return position_on_route(route, own, time)
    if len(own):
        return recorded_position(own, time)
    start, distance = complex(actor[_X], actor[_Y]), actor[_SPEED] * time
    if not distance:
        return start
    return start + distance * complex(math.cos(actor[_HEADING]), math.sin(actor[_HEADING]))


@compiled
def state_of(
    route: FloatArray, actor: FloatArray, own: FloatArray, time: float
) -> tuple[Footprint, float]:
    """The footprint and the speed, as `Actor.at` gives them."""
    place, heading, speed = position_of(route, actor, own, time), actor[_HEADING], actor[_SPEED]
    if actor[_ON_ROUTE]:
        heading, speed = motion_on_route(route, own, time, heading)
    elif len(own):
        heading, speed = recorded_motion(own, time, heading)
    return Footprint(place.real, place.imag, heading, actor[HALF_LENGTH], actor[HALF_WIDTH]), speed


@inlined
def clock(steps: int, dt: float) -> float:
    """The time after these steps, without the rounding error that would move it past a waypoint."""
    return float(np.rint(steps * dt * 1e9) / 1e9)
