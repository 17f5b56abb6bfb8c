"""The controller that pyproject.toml, beside this file, installs as `stop-short`."""

import math
from collections.abc import Mapping
from typing import Any

from dro_edl_controllers import Observation, Task


class StopShort:
    """Never steers, and stops `gap` metres before the nearest obstacle."""

    needs_sensors = False

    def __init__(self, task: Task, gap: float = 2.0) -> None:
        self.task, self.gap = task, gap

    def act(self, obs: Mapping[str, Any]) -> tuple[float, float]:
        seen = Observation(obs)
        ego, speed = seen.ego, float(seen.reference.speed[0])
        for each in seen.obstacles.values():
            distance = math.hypot(each.x - ego.x, each.y - ego.y)
            room = distance - each.half_length - self.task.half_length - self.gap
            speed = min(speed, room / 2)  # Two seconds from the place to stop.
        return min(max(speed - ego.speed, -1.0), 1.0), 0.0
