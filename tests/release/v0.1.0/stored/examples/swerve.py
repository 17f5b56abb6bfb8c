"""A controller of your own: dro-edl bench -c examples/swerve.py:Swerve,clearance=4 -c cvar"""

import math
from collections.abc import Mapping
from typing import Any

from dro_edl_gym import Observation, Task


class Swerve:
    """Steers at a point ahead on the route, moved to the left while an obstacle is near."""

    needs_sensors = False  # It never reads obs["camera"] or obs["lidar"], so bench skips them.

    def __init__(self, task: Task, clearance: float = 3.5) -> None:
        self.task, self.clearance = task, clearance

    def act(self, obs: Mapping[str, Any]) -> tuple[float, float]:
        seen = Observation(obs)
        ego, (x, y, heading, speed) = seen.ego, (column[15] for column in seen.reference)
        near = any(math.hypot(each.x - x, each.y - y) < 12 for each in seen.obstacles.values())
        shift = self.clearance if near else 0.0
        dx, dy = x - shift * math.sin(heading) - ego.x, y + shift * math.cos(heading) - ego.y
        curvature = 2 * math.sin(math.atan2(dy, dx) - ego.heading) / math.hypot(dx, dy)
        steering = math.atan(curvature * self.task.wheelbase)
        return (speed - ego.speed) / self.task.max_acceleration, steering / self.task.max_steering
