"""The perception pipeline: when the models run, and the beliefs in between."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dro_edl_gym.backends.protocol import Backend
from dro_edl_gym.env.perception_models import PerceptionModels
from dro_edl_gym.env.sensing import DelayLine, Sensing
from dro_edl_gym.world.scene import EgoState, Scene
from dro_edl_perception import Estimate, SensorFrame

if TYPE_CHECKING:
    from dro_edl_perception.tracking import Tracker

_ROAD_STATIONS = np.arange(-20.0, 130.0, 2.0)  # [m] from the ego


class _Measurement(NamedTuple):
    """A frame on its way to the tracker, with the pose that was reported when it was taken."""

    frame: SensorFrame
    estimates: list[Estimate]
    pose: tuple[float, float, float]
    along: float


class PerceptionPipeline:
    """Runs the models at `rate` [Hz] through one episode, and predicts between the updates.

    A rate of 0 gives a single update, at time 0. The oracle is never late, and updates at every
    step, as it costs nothing.
    """

    def __init__(
        self,
        models: PerceptionModels,
        backend: Backend,
        sensing: Sensing,
        scene: Scene,
        rate: float,
        lidar_fallback: bool,
    ) -> None:
        self._models, self._backend, self._sensing, self._scene = models, backend, sensing, scene
        self._rate, self._lidar_fallback = rate, lidar_fallback
        self._updates, self._last_update = 0, 0.0
        self._estimates: dict[int, Estimate] = {}
        self._static = True
        self._delay = DelayLine[_Measurement](scene.conditions.latency)
        self._tracker: Tracker | None = None
        if rate and not models.is_oracle:
            from dro_edl_perception import tracking  # SciPy is slow to import.

            self._tracker = tracking.Tracker()

    def beliefs(self, time: float, ego: EgoState, along: float) -> Mapping[int, Estimate]:
        """The estimates at `time` [s], by track id, in the frame of the reported pose.

        `ego` is the true state, and `along` the reported one's station. Call it once a step.
        """
        if self._tracker:
            return self._tracked(self._tracker, time, ego, along)
        if self._rate or not self._updates:
            self._updates, self._last_update = 1, time
            self._estimates = dict(enumerate(self._in_world(self._estimate(ego))))
            self._static = all(each.stays for each in self._estimates.values())
        if self._static:
            return self._estimates
        return {key: each.after(time - self._last_update) for key, each in self._estimates.items()}

    def _tracked(
        self, tracker: "Tracker", time: float, ego: EgoState, along: float
    ) -> Mapping[int, Estimate]:
        from dro_edl_perception.tracking import Road

        sensing, route = self._sensing, self._scene.route
        if time * self._rate >= self._updates - 1e-9:
            self._updates += 1
            if not sensing.lost:
                taken = _Measurement(sensing.frame(), self._estimate(ego), sensing.ego[:3], along)
                self._delay.send(time, taken)
        for frame, estimates, pose, station in self._delay.receive(time):
            stations = station + _ROAD_STATIONS
            road = Road(route.poses(stations), route.edges(stations))
            tracker.update(frame.time, pose, frame, estimates, road, net=self._lidar_fallback)
        return tracker.beliefs(time)

    def _estimate(self, ego: EgoState) -> list[Estimate]:
        actors = self._backend.actors()
        return self._models.estimate(self._sensing.frame, actors, ego, self._scene.lidar)

    def _in_world(self, estimates: list[Estimate]) -> list[Estimate]:
        if not self._models.is_oracle:
            return [each.to_world(*self._sensing.ego[:3]) for each in estimates]
        return shifted(estimates, self._sensing.drift)


def shifted(estimates: list[Estimate], shift: complex) -> list[Estimate]:
    """Moved by x + iy [m]."""
    if not shift:
        return estimates
    return [replace(each, x=each.x + shift.real, y=each.y + shift.imag) for each in estimates]
