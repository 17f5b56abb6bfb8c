"""Draws a scene from a scenario's ranges, in compiled code.

The order of the draws is fixed, since a seed must keep its scene. A fixed number takes a draw too,
so that fixing one leaves all others as they were. A range is two columns, and NaN if left out.
"""

import math
from typing import NamedTuple

import numpy as np

from dro_edl_gym.world import actor_table
from dro_edl_gym.world.conditions import Stream, uniform
from dro_edl_gym.world.route import STATION, place_at
from dro_edl_gym.world.waypoints import wrapped
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled, inlined, jitable

MAX_WAYPOINTS = 1000
_RAMP_STEP = 0.05  # [s] of constant speed, in a change of speed
_START_SPEED_STREAM, _SEVERITY_STREAM = int(Stream.START_SPEED), int(Stream.SEVERITIES)


class Ranges(NamedTuple):
    """A scenario that is no suite, as tables."""

    setting: FloatArray
    """One row: the left and the right edge; the ego's speed, offset and heading; the time limit;
    the LiDAR's height and field, and the camera's; and the speed at the start.
    """
    groups: FloatArray
    """The first and the end row of the common obstacles, and then of each variant's."""
    obstacles: FloatArray
    """Along, across, heading and speed; the first and the end row of its kinds, and of its
    waypoints; and whether it follows the route.
    """
    kinds: FloatArray
    """Length, width and height; and the place in `KINDS`."""
    waypoints: FloatArray
    """Time, after, along, across and speed."""


class DrawnSetting(NamedTuple):
    left: float
    right: float
    start: tuple[float, float, float]
    speed: float
    start_speed: float
    time_limit: float
    lidar_height: float
    lidar_fov_deg: float
    camera_fov_deg: float
    appearance_seed: int


@jitable
def usual_time_limit(length: float, speed: float) -> float:
    """In seconds, for a route's length in metres and a cruising speed in m/s."""
    return 2 * length / speed + 10


@compiled
def draw_scene(
    rng: np.random.Generator, ranges: Ranges, route: FloatArray
) -> tuple[DrawnSetting, FloatArray, FloatArray]:
    """The setting, and the tables of the actors and their waypoints, along this centre line."""
    row = ranges.setting[0]
    left, right, speed = _drawn(rng, row, 0), _drawn(rng, row, 1), _drawn(rng, row, 2)
    x, y, heading = place_at(route, 0.0, _drawn(rng, row, 3))
    heading = wrapped(heading + math.radians(_drawn(rng, row, 4)))
    limit = _drawn(rng, row, 5, usual_time_limit(route[-1, STATION], speed))
    height, lidar_fov, camera_fov = _drawn(rng, row, 6), _drawn(rng, row, 7), _drawn(rng, row, 8)
    seed = int(rng.integers(0, 2**32))
    start_speed = _within(row, 9, uniform(seed, _START_SPEED_STREAM, 0), math.nan)
    start, rig = (x, y, heading), (height, lidar_fov, camera_fov)
    setting = DrawnSetting(left, right, start, speed, start_speed, limit, *rig, seed)
    actors, waypoints = _draw_actors(rng, ranges, route)
    return setting, actors, waypoints


@compiled
def draw_levels(levels: FloatArray, seed: int) -> FloatArray:
    """From a range for each field of `Conditions`. Each has a draw of its own."""
    drawn = np.empty(len(levels))
    for k in range(len(levels)):
        drawn[k] = _within(levels[k], 0, uniform(seed, _SEVERITY_STREAM, k), math.nan)
    return drawn


@compiled
def _draw_actors(
    rng: np.random.Generator, ranges: Ranges, route: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Waypoints are drawn last, so that giving an obstacle some changes no other's start."""
    groups, common = ranges.groups, int(ranges.groups[0, 1])
    actors, starts = np.zeros((common, actor_table.WIDTH)), np.empty((common, 4))
    for k in range(common):
        _draw_start(rng, ranges, route, k, actors[k], starts[k])
    if len(groups) > 1:
        group = groups[1 + int(rng.random() * (len(groups) - 1))]
        count = int(group[1] - group[0])
        actors = np.concatenate((actors, np.zeros((count, actor_table.WIDTH))))
        starts = np.concatenate((starts, np.empty((count, 4))))
        for k in range(count):
            _draw_start(
                rng, ranges, route, int(group[0]) + k, actors[common + k], starts[common + k]
            )
    waypoints = np.empty((0, 4))
    for k in range(len(actors)):
        obstacle = ranges.obstacles[int(starts[k, 0])]
        actors[k, actor_table.FIRST] = len(waypoints)
        if obstacle[12] or obstacle[11] > obstacle[10]:
            own = _draw_waypoints(
                rng, ranges.waypoints[int(obstacle[10]) : int(obstacle[11])], starts[k]
            )
            waypoints, actors[k, actor_table.ON_ROUTE] = np.concatenate((waypoints, own)), 1
        actors[k, actor_table.END] = len(waypoints)
    return actors, waypoints


@compiled
def _draw_start(
    rng: np.random.Generator,
    ranges: Ranges,
    route: FloatArray,
    index: int,
    actor: FloatArray,
    start: FloatArray,
) -> None:
    """`start` gets the obstacle's index, along, across and the speed along the route."""
    row = ranges.obstacles[index]
    kind = ranges.kinds[int(row[8]) + int(rng.random() * (row[9] - row[8]))]
    along, across, turn_deg = _drawn(rng, row, 0), _drawn(rng, row, 1), _drawn(rng, row, 2)
    x, y, heading = place_at(route, along, across)
    actor[0], actor[1], actor[2] = x, y, wrapped(heading + math.radians(turn_deg))
    actor[actor_table.HALF_LENGTH] = _drawn(rng, kind, 0) / 2
    actor[actor_table.HALF_WIDTH] = _drawn(rng, kind, 1) / 2
    actor[actor_table.HEIGHT], actor[actor_table.KIND] = _drawn(rng, kind, 2), kind[6]
    speed = actor[actor_table.SPEED] = _drawn(rng, row, 3)
    actor[actor_table.SEED] = rng.integers(0, 2**32)
    backwards = abs(turn_deg - 360 * np.rint(turn_deg / 360)) > 90
    start[0], start[1], start[2], start[3] = index, along, across, -speed if backwards else speed


@compiled
def _draw_waypoints(rng: np.random.Generator, rows: FloatArray, start: FloatArray) -> FloatArray:
    """As `ActorTrajectory.table`. A change of speed is at constant acceleration."""
    points, speed = [(0.0, start[1], start[2])], start[3]
    for row in rows:
        then, was_along, was_across = points[-1]
        time = then + _drawn(rng, row, 1) if math.isnan(row[0]) else _drawn(rng, row, 0)
        along = _drawn(rng, row, 2, was_along + speed * (time - then))
        across = _drawn(rng, row, 3, was_across)
        if math.isnan(row[8]):
            points.append((time, along, across))
            continue
        # A speed of -0.0 still says that the actor faces backwards.
        final, duration = math.copysign(_drawn(rng, row, 4), speed), time - then
        count = min(math.ceil(duration / _RAMP_STEP), MAX_WAYPOINTS // max(len(rows), 10))
        for step in range(1, count + 1):
            share = step / count
            gained = share * (along - was_along) + (final - speed) * duration * share**2 / 2
            offset = was_across + share * (across - was_across)
            points.append((then + share * duration, was_along + gained, offset))
        speed = final
    table = np.full((len(points), 4), speed)
    for k, point in enumerate(points):
        table[k, 0], table[k, 1], table[k, 2] = point
    return table


@compiled
def _drawn(rng: np.random.Generator, row: FloatArray, which: int, usual: float = math.nan) -> float:
    return _within(row, which, rng.random(), usual)


@inlined
def _within(row: FloatArray, which: int, share: float, usual: float) -> float:
    low, high = row[2 * which], row[2 * which + 1]
    return float(usual if math.isnan(low) else low if low == high else low + (high - low) * share)
