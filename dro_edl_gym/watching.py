"""When perception looks, and what it believes in between."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from dro_edl_controllers import Task
from dro_edl_gym.backends.protocol import Backend, EgoState
from dro_edl_gym.perceiving import Perceiver
from dro_edl_gym.scene import Scene
from dro_edl_perception import Estimate, SensorFrame

if TYPE_CHECKING:
    from dro_edl_perception.tracking import Tracker

_ROAD_STATIONS = np.arange(-20.0, 130.0, 2.0)  # [m] from the ego


class Watch:
    """Perception through one episode. A `rate` [Hz] of 0 looks once."""

    def __init__(
        self, perceiver: Perceiver, backend: Backend, scene: Scene, rate: float, net: bool
    ) -> None:
        self._perceiver, self._backend, self._scene = perceiver, backend, scene
        # The oracle costs nothing, so it does not wait for its turn.
        self._rate, self._net = 1 / Task.dt if rate and perceiver.is_oracle else rate, net
        self._looks, self._looked = 0, 0.0
        self._seen: dict[int, Estimate] = {}
        self._still = True
        self._tracker: Tracker | None = None
        if rate and not perceiver.is_oracle:
            from dro_edl_perception import tracking  # SciPy is slow to import.

            self._tracker = tracking.Tracker()

    def beliefs(
        self, time: float, ego: EgoState, along: float, sense: Callable[[], SensorFrame]
    ) -> Mapping[int, Estimate]:
        """In the world frame, by a number that stays each obstacle's own. Call it once a step."""
        if time * self._rate >= self._looks - 1e-9:
            self._looks, self._looked = self._looks + 1, time
            self._look(time, ego, along, sense)
        if self._tracker:
            return self._tracker.beliefs(time)
        if self._still:
            return self._seen
        return {key: each.after(time - self._looked) for key, each in self._seen.items()}

    def _look(
        self, time: float, ego: EgoState, along: float, sense: Callable[[], SensorFrame]
    ) -> None:
        perceiver, route, pose = self._perceiver, self._scene.route, (ego.x, ego.y, ego.heading)
        estimates = perceiver.look(sense, self._backend.actors(), ego, self._scene.lidar)
        if self._tracker:
            from dro_edl_perception.tracking import Road

            road = Road(route.poses(along + _ROAD_STATIONS), route.edges(along + _ROAD_STATIONS))
            self._tracker.update(time, pose, sense(), estimates, road, net=self._net)
            return
        if not perceiver.is_oracle:
            estimates = [estimate.to_world(*pose) for estimate in estimates]
        self._seen, self._still = dict(enumerate(estimates)), all(each.stays for each in estimates)
