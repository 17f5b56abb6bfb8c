"""Where the actors are at each moment, and whether the ego hits one."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dro_edl_controllers.interface import Task
from dro_edl_gym.world.actor_table import (
    HALF_LENGTH,
    HALF_WIDTH,
    actor_tables,
    position_of,
    state_of,
    waypoints_of,
)
from dro_edl_gym.world.geometry import between, swept_contact
from dro_edl_gym.world.recorded_trajectory import AWAY
from dro_edl_gym.world.scene import Actor, Footprint
from dro_edl_gym.world.trajectory import ActorTrajectory
from dro_edl_gym.world.waypoints import passed
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import inlined, nonallocating

_INSTANT = 1e-9  # [s]


class Traffic:
    """A scene's actors. They react neither to the ego nor to each other."""

    def __init__(self, task: Task, actors: tuple[Actor, ...]) -> None:
        self._actors, self._dt = actors, float(task.dt)
        self._body = float(task.half_length), float(task.half_width)
        self._static = not any(actor.speed or actor.trajectory for actor in actors)
        routes = (a.trajectory.route for a in actors if isinstance(a.trajectory, ActorTrajectory))
        route = next(routes, None)
        self._tables = route.table if route else np.empty((0, 0)), *actor_tables(actors)
        self._by_time: dict[float, Sequence[Actor]] = {}

    def at(self, time: float) -> Sequence[Actor]:
        """The actors, `time` seconds into the episode."""
        if self._static:
            return self._actors
        if (time := round(time, 9)) not in self._by_time:
            self._by_time = dict(list(self._by_time.items())[-1:])
            self._by_time[time] = [actor.at(time) for actor in self._actors]
        return self._by_time[time]

    def hit_by(self, path: ArrayLike, time: float) -> bool:
        """Whether the ego touches an actor in the step that starts at `time`.

        `path` has its x, y and heading, evenly spaced in time from the step's start to its end.
        """
        return any_hit(*self._tables, np.asarray(path, float), self._body, float(time), self._dt)


@nonallocating
def any_hit(
    route: FloatArray,
    actors: FloatArray,
    waypoints: FloatArray,
    path: FloatArray,
    body: tuple[float, float],
    time: float,
    dt: float,
) -> bool:
    """As `Traffic.hit_by`, for an ego of this half length and half width."""
    ego_reach = math.sqrt(body[0] ** 2 + body[1] ** 2)
    for k in range(1, len(path)):
        ego_reach += abs(path[k, 0] - path[k - 1, 0]) + abs(path[k, 1] - path[k - 1, 1])
    for actor in actors:
        own = waypoints_of(actor, waypoints)
        before, after = (
            position_of(route, actor, own, time),
            position_of(route, actor, own, time + dt),
        )
        if before.real >= AWAY and after.real >= AWAY:
            continue
        shift, offset = after - before, after - complex(path[-1, 0], path[-1, 1])
        reach = ego_reach + actor[HALF_LENGTH] + actor[HALF_WIDTH]
        reach += abs(shift.real) + abs(shift.imag)
        # Past a waypoint, it may have been anywhere between the two.
        turns = passed(own, time + _INSTANT) < passed(own, time + dt - _INSTANT)
        near = turns or offset.real**2 + offset.imag**2 <= reach**2
        if near and _touches(route, actor, own, path, body, time, dt):
            return True
    return False


@nonallocating
def _touches(
    route: FloatArray,
    actor: FloatArray,
    own: FloatArray,
    path: FloatArray,
    body: tuple[float, float],
    time: float,
    dt: float,
) -> bool:
    """Sweeps both from each of the path's poses and the actor's waypoints to the next."""
    interval, waypoint = dt / (len(path) - 1), passed(own, time + _INSTANT)
    ego, other = _footprint(path, 0, body), state_of(route, actor, own, time)[0]
    index = 1
    while index < len(path):
        moment, ego_end = time + index * interval, _footprint(path, index, body)
        if waypoint < len(own) and own[waypoint, 0] < moment - _INSTANT:
            share = 1 - (moment - own[waypoint, 0]) / interval
            ego_end = between(_footprint(path, index - 1, body), ego_end, share)
            moment, waypoint = own[waypoint, 0], waypoint + 1
        else:
            index += 1
        other_end = state_of(route, actor, own, moment)[0]
        if max(other.x, other_end.x) < AWAY and swept_contact(ego, ego_end, other, other_end):
            return True
        ego, other = ego_end, other_end
    return False


@inlined
def _footprint(path: FloatArray, index: int, body: tuple[float, float]) -> Footprint:
    return Footprint(path[index, 0], path[index, 1], path[index, 2], body[0], body[1])
