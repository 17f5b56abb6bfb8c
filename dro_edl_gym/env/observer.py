"""One episode's way from the simulator's true state to the observation."""

from typing import Any

import numpy as np

from dro_edl_controllers import Task
from dro_edl_gym.backends.protocol import Backend
from dro_edl_gym.env.config import EnvConfig
from dro_edl_gym.env.observation import route_keys, visibility_keys
from dro_edl_gym.env.obstacle_slots import ObstacleSlots
from dro_edl_gym.env.perception import PerceptionPipeline, shifted
from dro_edl_gym.env.perception_models import PerceptionModels
from dro_edl_gym.env.sensing import DelayLine, Sensing, reduced
from dro_edl_gym.env.surrogate_pipeline import SurrogatePipeline
from dro_edl_gym.world.scene import EgoState, Footprint, Scene
from dro_edl_perception import Estimate, SensorFrame


class Observer:
    """Runs perception on what `sensing` gives, and keeps what has reached the car."""

    def __init__(
        self,
        scene: Scene,
        task: Task,
        config: EnvConfig,
        models: PerceptionModels,
        backend: Backend,
        sensing: Sensing,
    ) -> None:
        self._scene, self._task, self._config, self.sensing = scene, task, config, sensing
        self._body = float(task.half_length), float(task.half_width)
        self._frames = DelayLine[SensorFrame](scene.conditions.latency)
        self.pipeline: PerceptionPipeline | SurrogatePipeline
        if surrogate := models.surrogate:
            self.pipeline = SurrogatePipeline(surrogate.model, sensing, scene, task, config.rate)
        else:
            self.pipeline = PerceptionPipeline(
                *(models, backend, sensing, scene, config.rate, config.lidar_net),
                tracker=models.tracker(self._body),
                read_scan=self._body if config.faces or config.visibility else None,
            )
        self._slots = ObstacleSlots(
            task.max_obstacles, config.faces, bool(config.rate), config.by_threat
        )

    def perceive(self, time: float, ego: EgoState, along: float) -> None:
        """`ego` and its station `along` are the true ones. Call it once a step."""
        sensing, route = self.sensing, self._scene.route
        x, y, *_ = sensing.ego
        self._time = time
        self._along = route.locate(x, y, near=along)[0] if sensing.drift else along
        beliefs = self.pipeline.beliefs(time, ego, self._along)
        body = Footprint(x, y, ego.heading, *self._body)
        self._slots.update(beliefs, route, body, self._along, ego.speed)
        if self._config.sensors:
            if not sensing.lost:
                self._frames.send(time, self.frame())
            for frame in self._frames.receive(time):
                self._arrived = frame

    def observation(self, last_action: tuple[float, float], sensors: bool = True) -> dict[str, Any]:
        scene, ego = self._scene, self.sensing.ego
        obs: dict[str, Any] = route_keys(
            scene.route, self._task, ego, self._along, scene.speed, last_action
        )
        obs |= self._slots.observation()
        if self._config.visibility:
            obs |= visibility_keys(*self.pipeline.visibility(self._time))
        if sensors and self._config.sensors:
            frame = self._arrived
            obs["camera"] = frame.image.copy()
            obs["lidar"] = np.zeros((scene.lidar.beams * scene.lidar.columns, 4), np.float32)
            obs["lidar"][: len(frame.points)] = frame.points
        return obs

    def info(self) -> dict[str, Any]:
        """The entries of the step's info that speak of perception."""
        taken = {"frame_time": self._arrived.time} if self._config.sensors else {}
        return {"obstacles_dropped": self._slots.dropped, **taken}

    def frame(self) -> SensorFrame:
        """The present one, whether or not it arrives, at the observation's size."""
        return reduced(self.sensing.frame(), self._scene.camera)

    def estimates(self) -> list[Estimate]:
        """Those that have a row, without the drift of the reported pose."""
        return shifted(self._slots.estimates(), -self.sensing.drift)
