"""The embedded simulator behind the `Backend` protocol."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from dro_edl_controllers.interface import Task
from dro_edl_gym.backends.embedded.traffic import Traffic
from dro_edl_gym.backends.embedded.vehicle import Vehicle
from dro_edl_gym.world.scene import Actor, EgoState, Scene, Site
from dro_edl_perception import SensorFrame

if TYPE_CHECKING:
    from dro_edl_gym.backends.embedded.sensors import Sensors


class EmbeddedBackend:
    """Simulates in this process, on the CPU. An episode that never senses builds no mesh."""

    default_detector = "bundled"

    def __init__(self, task: Task) -> None:
        self._task = task
        self._sensors: Sensors | None = None

    def route(self, site: Site) -> None:
        """It has no roads of its own, and builds whichever a scene has."""

    def reset(self, scene: Scene) -> EgoState:
        x, y, heading = scene.start
        self._scene = scene
        self._vehicle = Vehicle(self._task, (x, y, math.remainder(heading, math.tau)), scene.speed)
        self._traffic = Traffic(self._task, scene.actors)
        self._steps = 0
        self._sensors = None
        return self._state(collided=False)

    def step(self, acceleration: float, steering: float) -> EgoState:
        path = self._vehicle.drive(acceleration, steering)
        collided = self._traffic.hit_by(path, self._steps * self._task.dt)
        self._steps += 1
        return self._state(collided)

    def sense(self) -> SensorFrame:
        if self._sensors is None:
            from dro_edl_gym.backends.embedded.sensors import Sensors

            self._sensors = Sensors(self._scene)
        return self._sensors.sense(self._vehicle.pose, self.actors(), self._steps)

    def actors(self) -> Sequence[Actor]:
        return self._traffic.at(self._steps * self._task.dt)

    def close(self) -> None:
        self._sensors = None

    def __getstate__(self) -> dict[str, object]:
        # Embree's scenes cannot be copied. A copy builds its own, which give the same frames.
        return {**vars(self), "_sensors": None}

    def _state(self, collided: bool) -> EgoState:
        vehicle = self._vehicle
        return EgoState(*vehicle.pose, vehicle.speed, vehicle.steering, collided)
