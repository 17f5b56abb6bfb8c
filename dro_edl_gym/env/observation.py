"""The observation's keys for the ego, its route and its view."""

import numpy as np

from dro_edl_controllers import Task
from dro_edl_gym.env.spaces import ROAD_SPACING, ROAD_STATIONS
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import EgoState
from dro_edl_perception.arrays import FloatArray


class RouteObserver:
    """Writes all of an observation but its obstacles and sensors, for one route."""

    def __init__(self, route: Route, task: Task) -> None:
        self._route, self._dt, self._steps = route, task.dt, np.arange(task.preview)
        self._road: tuple[float, FloatArray] | None = None

    def __call__(
        self, ego: EgoState, along: float, speed: float, last_action: tuple[float, float]
    ) -> dict[str, FloatArray]:
        """`along` is the ego's station [m], and `speed` the reference's [m/s]."""
        along = max(along, 0.0)
        stations = along + self._steps * speed * self._dt
        reference = np.empty((len(stations), 4), np.float32)
        reference[:, :3] = self._route.poses(stations)
        reference[:, 3] = speed
        return {
            "ego": np.array(ego[:4], np.float32),
            "steering": np.array([ego.steering], np.float32),
            "last_action": np.array(last_action, np.float32),
            "reference": reference,
            "corridor": self._route.edges(stations).astype(np.float32),
            "road": self._road_rows(along).copy(),
        }

    def _road_rows(self, along: float) -> FloatArray:
        """Its points are fixed to the ground, so they are cached."""
        station = along // ROAD_SPACING * ROAD_SPACING
        if self._road is None or self._road[0] != station:
            poses = self._route.poses(station + ROAD_STATIONS)
            self._road = station, poses[:, :2].astype(np.float32)
        return self._road[1]


def visibility_keys(ranges: FloatArray, age: float) -> dict[str, FloatArray]:
    return {"visible_range": ranges.astype(np.float32), "visible_age": np.array([age], np.float32)}
