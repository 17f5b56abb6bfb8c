"""The perception pipeline: when the models run, and the beliefs in between."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from dro_edl_controllers import Task
from dro_edl_gym.backends.protocol import Backend
from dro_edl_gym.env.perception_models import PerceptionModels
from dro_edl_gym.world.scene import EgoState, Scene
from dro_edl_perception import (
    Estimate,
    SensorFrame,
)

if TYPE_CHECKING:
    from dro_edl_perception.tracking import Tracker

_ROAD_STATIONS = np.arange(-20.0, 130.0, 2.0)  # [m] from the ego


class PerceptionPipeline:
    """Runs the models at `rate` [Hz] through one episode, and predicts between the updates.

    A rate of 0 gives a single update, at time 0.
    """

    def __init__(
        self,
        models: PerceptionModels,
        backend: Backend,
        scene: Scene,
        rate: float,
        lidar_fallback: bool,
    ) -> None:
        self._models, self._backend, self._scene = models, backend, scene
        # The oracle costs nothing, so it updates at every step.
        self._rate = 1 / Task.dt if rate and models.is_oracle else rate
        self._lidar_fallback = lidar_fallback
        self._updates, self._last_update = 0, 0.0
        self._estimates: dict[int, Estimate] = {}
        self._static = True
        self._tracker: Tracker | None = None
        if rate and not models.is_oracle:
            from dro_edl_perception import tracking  # SciPy is slow to import.

            self._tracker = tracking.Tracker()

    def beliefs(
        self, time: float, ego: EgoState, along: float, sense: Callable[[], SensorFrame]
    ) -> Mapping[int, Estimate]:
        """The estimates at `time` [s], in the world frame, by track id. Call it once a step."""
        if time * self._rate >= self._updates - 1e-9:
            self._updates, self._last_update = self._updates + 1, time
            self._update(time, ego, along, sense)
        if self._tracker:
            return self._tracker.beliefs(time)
        if self._static:
            return self._estimates
        return {key: each.after(time - self._last_update) for key, each in self._estimates.items()}

    def _update(
        self, time: float, ego: EgoState, along: float, sense: Callable[[], SensorFrame]
    ) -> None:
        models, route, pose = self._models, self._scene.route, (ego.x, ego.y, ego.heading)
        estimates = models.estimate(sense, self._backend.actors(), ego, self._scene.lidar)
        if self._tracker:
            from dro_edl_perception.tracking import Road

            road = Road(route.poses(along + _ROAD_STATIONS), route.edges(along + _ROAD_STATIONS))
            self._tracker.update(time, pose, sense(), estimates, road, net=self._lidar_fallback)
            return
        if not models.is_oracle:
            estimates = [estimate.to_world(*pose) for estimate in estimates]
        self._estimates, self._static = (
            dict(enumerate(estimates)),
            all(each.stays for each in estimates),
        )
