"""What held the car in an episode that timed out.

The episode is sampled as it is driven. After a timeout, the progress that was lost after each
sample is put down to a cause, and the cause with the most is the answer.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from itertools import pairwise
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from dro_edl_controllers import Diagnostics, Status, Task
from dro_edl_gym.evaluation.metrics.coverage import Coverage
from dro_edl_gym.evaluation.metrics.perceived import Perceived
from dro_edl_gym.world.geometry import corners, radius
from dro_edl_gym.world.scene import Footprint, Scene
from dro_edl_perception.arrays import FloatArray


class HeldBy(StrEnum):
    """The values of `held_by`."""

    BLOCKED = "blocked road"
    KEEPOUT = "keep-out shuts the road"
    ESTIMATE = "estimate shuts the road"
    FALSE_ROW = "false obstacle"
    FOLLOWING = "following traffic"
    WAITING = "waiting for traffic"
    SHIELD = "shield"
    NO_PLAN = "no plan"
    OBSTACLE = "obstacle with room to pass"
    ASTRAY = "not following the route"
    STANDING = "standing on a free road"
    SLOW = "slow on a free road"
    TIME_LIMIT = "time limit too short"


@dataclass(frozen=True)
class DelaySettings:
    """What counts as near, in the way, standing and late."""

    interval: float = 1.0
    """Between samples [s]."""
    samples: int = 30
    """The most that are judged."""
    ahead: float = 15.0
    """How far from the ego's front something can hold it when it stands [m]."""
    headway: float = 3.0
    """The seconds at its speed that are added to that, and for which traffic is foreseen."""
    beside: float = 1.0
    """The room beside the ego's body within which something is in its way [m]."""
    standing: float = 0.2
    """The speed up to which a body stands [m/s]."""
    lasting: float = 30.0
    """An actor that stands for so long past the episode's end stands for good [s]."""
    on_time: float = 0.9
    """With this share of the progress at cruising speed, nothing held the car."""


class _Moment(NamedTuple):
    time: float
    along: float
    driven: float
    truth: list[Footprint]
    seen: Perceived
    keepouts: list[FloatArray]
    shielded: bool
    fell_back: bool


class Delays:
    """Samples one episode of an environment that has `SafetyMetrics`. Make it after the reset."""

    def __init__(
        self,
        env: gym.Env[Any, Any],
        settings: DelaySettings = DelaySettings(),
    ) -> None:
        self._env, self._settings = env, settings
        self._task: Task = env.get_wrapper_attr("task")
        self._scene: Scene = env.get_wrapper_attr("scene")
        self._every, self._calls = max(round(settings.interval / self._task.dt), 1), 0
        self._moments = [self._now(None, False)]

    def add(self, diagnostics: Diagnostics | None, shielded: bool) -> None:
        """Call it after each step, with whether a shield changed that step's action."""
        self._calls += 1
        if self._calls % self._every == 0:
            self._moments.append(self._now(diagnostics, shielded))

    def explain(self, diagnostics: Diagnostics | None, shielded: bool) -> tuple[str, str]:
        """`shut_by` and `held_by`, at the end of the episode. The arguments are its last step's."""
        last, settings = self._now(diagnostics, shielded), self._settings
        shape = self._shut_by(last, last.keepouts)
        stride = math.ceil(len(self._moments) / settings.samples)
        moments = [*(each for each in self._moments[::stride] if each.time < last.time), last]
        if last.along - moments[0].along >= settings.on_time * self._scene.speed * last.time:
            return shape, HeldBy.TIME_LIMIT.value
        lost: dict[HeldBy, float] = defaultdict(float)
        for start, end in pairwise(moments):
            seconds, progress = end.time - start.time, end.along - start.along
            cause = self._cause(end, (end.driven - start.driven) / seconds, progress / seconds)
            lost[cause] += self._scene.speed * seconds - progress
        # With the road shut, no time that was lost before matters.
        final = cause in (HeldBy.BLOCKED, HeldBy.KEEPOUT, HeldBy.ESTIMATE)
        return shape, (cause if final else max(lost, key=lost.__getitem__)).value

    def _now(self, diagnostics: Diagnostics | None, shielded: bool) -> _Moment:
        read, route = self._env.get_wrapper_attr, self._scene.route
        metrics, seen = read("safety_metrics"), read("perceived")
        truth = [Footprint(*row) for row in read("ground_truth")().tolist()]
        along, _ = route.locate(*truth[0][:2], near=metrics.route_completion * route.length)
        time = metrics.steps * self._task.dt
        driven = metrics.pace * self._scene.speed * time if time else 0.0
        keepouts = [seen.placed(each) for each in diagnostics.keepouts] if diagnostics else []
        fell_back = bool(diagnostics and diagnostics.status == Status.FALLBACK)
        return _Moment(time, along, driven, truth, seen, keepouts, shielded, fell_back)

    def _cause(self, now: _Moment, speed: float, progress: float) -> HeldBy:
        """The first that applies. `speed` and `progress` along the route are recent means [m/s]."""
        from dro_edl_gym.evaluation.metrics.blockage import blocks  # Shapely is slow to import.

        settings, actors = self._settings, now.truth[1:]
        ahead = self._task.half_length + settings.ahead + settings.headway * speed
        road = self._scene.route, now.along, ahead, self._task
        traffic = [index for index in range(len(actors)) if self._will_move(index, now.time)]
        parked = [each for index, each in enumerate(actors) if index not in traffic]
        if blocks(parked, *road):
            return HeldBy.BLOCKED
        boxes = [Footprint(*row) for row in now.seen.boxes.tolist()]
        row_of = Coverage().match(actors, now.seen.rows).rows
        false = [each for row, each in enumerate(boxes) if row not in row_of.values()]
        if self._shut_by(now, now.keepouts):
            # A keep-out belongs to the estimate that is nearest its middle.
            real = [k for k in now.keepouts if _nearest(k, boxes) not in false]
            return HeldBy.KEEPOUT if self._shut_by(now, real) else HeldBy.FALSE_ROW
        if blocks([boxes[row] for one, row in row_of.items() if one not in traffic], *road):
            return HeldBy.ESTIMATE
        if any(self._in_the_way(each, now, ahead) for each in false):
            return HeldBy.FALSE_ROW
        obstructed = any(self._in_the_way(each, now, ahead) for each in parked)
        if cause := self._traffic(now, traffic, ahead, obstructed):
            return cause
        if now.shielded or now.fell_back:
            return HeldBy.SHIELD if now.shielded else HeldBy.NO_PLAN
        if speed > settings.standing and progress < speed / 2:
            return HeldBy.ASTRAY
        if obstructed:
            return HeldBy.OBSTACLE
        return HeldBy.SLOW if speed > settings.standing else HeldBy.STANDING

    def _traffic(
        self, now: _Moment, traffic: Sequence[int], ahead: float, obstructed: bool
    ) -> HeldBy | None:
        """Traffic holds a car if it is about to be in its way, or in the lane that it needs."""
        settings, route, found = self._settings, self._scene.route, None
        times = np.linspace(now.time, now.time + settings.headway, 7).tolist()
        for index in traffic:
            path = [self._scene.actors[index].at(time).footprint for time in times]
            if self._in_the_way(path[0], now, ahead):
                start, end = (self._locate(each, now)[0] for each in path[:2])
                if end - start > settings.standing * (times[1] - times[0]):
                    return HeldBy.FOLLOWING
            width = float(route.edges(np.array([now.along])).max()) if obstructed else 0.0
            if any(self._in_the_way(each, now, ahead, width) for each in path):
                found = HeldBy.WAITING
        return found

    def _will_move(self, index: int, time: float) -> bool:
        if index >= len(self._scene.actors):
            return False
        actor, end = self._scene.actors[index], self._scene.time_limit + self._settings.lasting
        here, there = actor.at(time).footprint, actor.at(end).footprint
        return math.dist(here[:2], there[:2]) > self._settings.beside

    def _in_the_way(self, box: Footprint, now: _Moment, ahead: float, wider: float = 0.0) -> bool:
        """Whether it is near the strip of road ahead, from the ego's offset to the route."""
        ego, route = now.truth[0], self._scene.route
        if math.dist(ego[:2], box[:2]) > ahead + radius(box) + wider:
            return False
        near, _ = self._locate(box, now)
        along, across = np.transpose([route.locate(x, y, near) for x, y in corners(box).tolist()])
        _, offset = route.locate(ego.x, ego.y, now.along)
        room = ego.half_width + self._settings.beside + wider
        beside = across.min() < max(offset, 0) + room and across.max() > min(offset, 0) - room
        return bool(beside and along.max() > now.along and along.min() < now.along + ahead)

    def _locate(self, box: Footprint, now: _Moment) -> tuple[float, float]:
        ego = now.truth[0]
        ahead = math.cos(ego.heading) * (box.x - ego.x) + math.sin(ego.heading) * (box.y - ego.y)
        return self._scene.route.locate(box.x, box.y, now.along + ahead)

    def _shut_by(self, now: _Moment, keepouts: Sequence[FloatArray]) -> str:
        from dro_edl_gym.evaluation.metrics.blockage import shut_by

        return shut_by(keepouts, now.truth, self._scene.route, now.along, self._task)


def _nearest(outline: FloatArray, boxes: Sequence[Footprint]) -> Footprint | None:
    if not len(outline):
        return None
    middle = (outline.min(axis=0) + outline.max(axis=0)) / 2
    return min(boxes, key=lambda box: math.dist(box[:2], middle), default=None)
