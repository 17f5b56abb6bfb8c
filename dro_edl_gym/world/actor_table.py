"""A scene's actors as compiled code takes them, and where each is at any time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dro_edl_gym.world.kinds import KINDS
from dro_edl_gym.world.recorded_trajectory import recorded_motion, recorded_position
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Actor, Footprint
from dro_edl_gym.world.trajectory import ActorTrajectory, motion_on_route, position_on_route
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import inlined, nonallocating

_X, _Y, _HEADING, HALF_LENGTH, HALF_WIDTH, HEIGHT, SPEED, KIND, SEED = range(9)
ON_ROUTE, FIRST, END, WIDTH = range(9, 13)
"""An actor's waypoints are the rows from `FIRST` to `END`: by the route, or else recorded."""
_KINDS = list(KINDS)
_NO_WAYPOINTS = np.empty((0, 4))


def actor_tables(actors: Sequence[Actor]) -> tuple[FloatArray, FloatArray]:
    """A row for each actor, without its kind and seed; and the waypoints of all."""
    rows, tables, count = [], [], 0
    for actor in actors:
        first, on_route = count, isinstance(actor.trajectory, ActorTrajectory)
        if actor.trajectory:
            tables.append(actor.trajectory.table)
            count += len(tables[-1])
        rows += [*actor.footprint, actor.height, actor.speed, 0, 0, on_route, first, count]
    waypoints = np.concatenate(tables) if len(tables) > 1 else (*tables, _NO_WAYPOINTS)[0]
    return np.array(rows, float).reshape(-1, WIDTH), waypoints


def actors_of(route: Route, rows: FloatArray, waypoints: FloatArray) -> Iterator[Actor]:
    """From the tables of a scene that was drawn."""
    for row in rows.tolist():
        actor = Actor(
            kind=_KINDS[int(row[KIND])],
            footprint=Footprint(*row[:HEIGHT]),
            height=row[HEIGHT],
            speed=row[SPEED],
            appearance_seed=int(row[SEED]),
        )
        if row[ON_ROUTE]:
            times, along, across, speeds = map(
                tuple, waypoints[int(row[FIRST]) : int(row[END])].T.tolist()
            )
            trajectory = ActorTrajectory(route, times, along, across, speeds[0])
            actor = replace(actor, trajectory=trajectory).at(0.0)
        yield actor


@inlined
def waypoints_of(actor: FloatArray, waypoints: FloatArray) -> FloatArray:
    """Those of one row. An actor that keeps its speed and heading has none."""
    return waypoints[int(actor[FIRST]) : int(actor[END])]


@nonallocating
def position_of(route: FloatArray, actor: FloatArray, own: FloatArray, time: float) -> complex:
    """x + iy of one row, whose waypoints are `own`."""
    if actor[ON_ROUTE]:
        return position_on_route(route, own, time)
    if len(own):
        return recorded_position(own, time)
    start, distance = complex(actor[_X], actor[_Y]), actor[SPEED] * time
    if not distance:
        return start
    heading = actor[_HEADING]
    return start + complex(distance * math.cos(heading), distance * math.sin(heading))


@nonallocating
def state_of(
    route: FloatArray, actor: FloatArray, own: FloatArray, time: float
) -> tuple[Footprint, float]:
    """The footprint and the speed, as `Actor.at` gives them."""
    place, heading, speed = position_of(route, actor, own, time), actor[_HEADING], actor[SPEED]
    if actor[ON_ROUTE]:
        heading, speed = motion_on_route(route, own, time, heading)
    elif len(own):
        heading, speed = recorded_motion(own, time, heading)
    return Footprint(place.real, place.imag, heading, actor[HALF_LENGTH], actor[HALF_WIDTH]), speed


@inlined
def clock(steps: int, dt: float) -> float:
    """The time after these steps, without the rounding error that would move it past a waypoint."""
    return float(np.rint(steps * dt * 1e9) / 1e9)
