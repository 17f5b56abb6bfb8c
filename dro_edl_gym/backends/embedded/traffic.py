"""Where the actors are at each moment, and whether the ego hits one."""

import heapq
import math
from collections.abc import Sequence
from itertools import pairwise

from dro_edl_controllers.interface import Task
from dro_edl_gym.backends.embedded.vehicle import Pose
from dro_edl_gym.world.geometry import gap, radius, swept_contact
from dro_edl_gym.world.scene import Actor, Footprint


class Traffic:
    """A scene's actors. They react neither to the ego nor to each other."""

    def __init__(self, task: Task, actors: tuple[Actor, ...]) -> None:
        self._actors = actors
        self._dt = task.dt
        self._ego_size = (task.half_length, task.half_width)
        self._ego_radius = math.hypot(*self._ego_size)
        self._fastest = max((abs(actor.speed) for actor in actors), default=0.0)
        # The broad phase, by conservative advancement: no actor can have come nearer by more than
        # `_closed` metres since the start. Each waits in a heap until that could have used up its
        # distance, so that far ones cost nothing.
        self._closed = 0.0
        self._waiting = [(0.0, index) for index, actor in enumerate(actors) if not actor.trajectory]
        # How fast these close in has no simple bound, so they are tested on every step.
        self._on_trajectory = [index for index, actor in enumerate(actors) if actor.trajectory]
        self._by_time: dict[float, Sequence[Actor]] = {}

    def at(self, time: float) -> Sequence[Actor]:
        """The actors, `time` seconds into the episode."""
        if not (self._fastest or self._on_trajectory):
            return self._actors
        if (time := round(time, 9)) not in self._by_time:
            self._by_time = dict(list(self._by_time.items())[-1:])
            self._by_time[time] = [actor.at(time) for actor in self._actors]
        return self._by_time[time]

    def hit_by(self, path: list[Pose], time: float) -> bool:
        """Whether the ego touches an actor on its path through the step that starts at `time`.

        Call it once for each step, in order.
        """
        # No point of the ego and of an actor approach each other by more than this in the step.
        closing = self._fastest * self._dt
        for (x, y, heading), (next_x, next_y, next_heading) in pairwise(path):
            closing += math.hypot(next_x - x, next_y - y)
            closing += self._ego_radius * abs(next_heading - heading)
        self._closed += closing

        due = []
        while self._waiting and self._waiting[0][0] <= self._closed:
            due.append(heapq.heappop(self._waiting)[1])
        hit = False
        for index in due:
            actor = self._actors[index]
            ego = Footprint(*path[-1], *self._ego_size)
            clearance = gap(ego, actor.at(time + self._dt).footprint)
            heapq.heappush(self._waiting, (self._closed + clearance, index))
            hit = hit or (clearance <= closing and self._touches(actor, path, time))
        for index in self._on_trajectory:
            before, after = (self.at(each)[index].footprint for each in (time, time + self._dt))
            if before.away and after.away:
                continue
            reach = self._ego_radius + radius(after) + closing + math.dist(before[:2], after[:2])
            # Past a waypoint, it may have been anywhere between the two.
            if (
                self._waypoint_times(self._actors[index], time)
                or math.dist(path[-1][:2], after[:2]) <= reach
            ):
                hit = hit or self._touches(self._actors[index], path, time)
        return hit

    def _waypoint_times(self, actor: Actor, time: float) -> tuple[float, ...]:
        """The waypoints' times within the step."""
        if not actor.trajectory:
            return ()
        return actor.trajectory.waypoint_times(time + 1e-9, time + self._dt - 1e-9)

    def _touches(self, actor: Actor, path: list[Pose], time: float) -> bool:
        interval = self._dt / (len(path) - 1)
        poses = {time + index * interval: pose for index, pose in enumerate(path)}
        for waypoint in self._waypoint_times(actor, time):
            index, share = divmod((waypoint - time) / interval, 1)
            (x, y, heading), (next_x, next_y, next_heading) = path[int(index) : int(index) + 2]
            turn = share * math.remainder(next_heading - heading, math.tau)
            poses[waypoint] = (x + share * (next_x - x), y + share * (next_y - y), heading + turn)
        moments = [
            (Footprint(*poses[moment], *self._ego_size), actor.at(moment).footprint)
            for moment in sorted(poses)
        ]
        return any(
            swept_contact(ego, ego_end, other, other_end)
            for (ego, other), (ego_end, other_end) in pairwise(moments)
            if not (other.away or other_end.away)
        )
