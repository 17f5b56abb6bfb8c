"""The perception pipeline: when the models run, and the beliefs in between."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dro_edl_gym.backends.protocol import Backend
from dro_edl_gym.env.perception_models import PerceptionModels
from dro_edl_gym.env.sensing import DelayLine, Sensing
from dro_edl_gym.env.spaces import MAX_VISIBLE, SECTORS
from dro_edl_gym.world.recorded_trajectory import AWAY
from dro_edl_gym.world.scene import EgoState, Scene
from dro_edl_perception import Detection, Estimate, SensorFrame
from dro_edl_perception.arrays import FloatArray

if TYPE_CHECKING:
    from dro_edl_perception.lidar.visibility import FreeSpace
    from dro_edl_perception.tracking import Tracker

_ROAD_STATIONS = np.arange(-20.0, 130.0, 2.0)  # [m] from the ego


class _Measurement(NamedTuple):
    """A frame on its way to the tracker, with the pose that was reported when it was taken."""

    frame: SensorFrame
    detections: list[Detection]
    estimates: list[Estimate]
    pose: tuple[float, float, float]
    along: float


class PerceptionPipeline:
    """Runs the models at `rate` [Hz] through one episode, and predicts between the updates.

    A rate of 0 gives a single update, at time 0. The oracle is never late, and updates at every
    step, as it costs nothing. With a `tracker`, the updates feed it. Otherwise `read_scan` gets the
    single update's faces and free space, for an ego of that half length and half width [m].
    """

    def __init__(
        self,
        models: PerceptionModels,
        backend: Backend,
        sensing: Sensing,
        scene: Scene,
        rate: float,
        lidar_fallback: bool,
        *,
        tracker: "Tracker | None" = None,
        read_scan: tuple[float, float] | None = None,
    ) -> None:
        self._models, self._backend, self._sensing, self._scene = models, backend, sensing, scene
        self._rate, self._lidar_fallback = rate, lidar_fallback
        self._updates, self.last_update = 0, 0.0
        self._estimates: dict[int, Estimate] = {}
        self._static = True
        self._delay = DelayLine[_Measurement](scene.conditions.latency)
        self.tracker, self._body = tracker, read_scan
        self._free_space: FreeSpace | None = None

    def beliefs(self, time: float, ego: EgoState, along: float) -> Mapping[int, Estimate]:
        """The estimates at `time` [s], by track id, in the frame of the reported pose.

        `ego` is the true state, and `along` the reported one's station. Call it once a step.
        """
        if self.tracker:
            return self._tracked(self.tracker, time, ego, along)
        if self._rate or not self._updates:
            self._updates, self.last_update = 1, time
            placed = enumerate(self._in_world(self._estimate(ego)[1]))
            self._estimates = {key: each for key, each in placed if each.x < AWAY / 2}
            self._static = all(each.stays for each in self._estimates.values())
        if self._static:
            return self._estimates
        return {key: each.after(time - self.last_update) for key, each in self._estimates.items()}

    def visibility(self, time: float) -> tuple[FloatArray, float]:
        """The free range in each sector round the reported pose [m], and the scan's age [s]."""
        pose, age = self._sensing.ego[:3], time - self.last_update
        if self.tracker:
            return self.tracker.visible_range(pose), age
        if self._free_space:
            return self._free_space.ranges(pose), age
        return np.full(SECTORS, MAX_VISIBLE), 0.0  # Nothing is hidden from the oracle.

    def _tracked(
        self, tracker: "Tracker", time: float, ego: EgoState, along: float
    ) -> Mapping[int, Estimate]:
        from dro_edl_perception.tracking import Road

        sensing, route = self._sensing, self._scene.route
        if time * self._rate >= self._updates - 1e-9:
            self._updates += 1
            if not sensing.lost:
                taken = _Measurement(sensing.frame(), *self._estimate(ego), sensing.ego[:3], along)
                self._delay.send(time, taken)
        for frame, boxes, estimates, pose, station in self._delay.receive(time):
            stations = station + _ROAD_STATIONS
            road = Road(route.poses(stations), route.edges(stations))
            net, self.last_update = self._lidar_fallback, frame.time
            tracker.update(frame.time, pose, frame, estimates, road, net=net, detections=boxes)
        return tracker.beliefs(time)

    def _estimate(self, ego: EgoState) -> tuple[list[Detection], list[Estimate]]:
        actors, aligned = self._backend.actors(), self.tracker.aligned if self.tracker else None
        return self._models.estimate(self._sensing.frame, actors, ego, self._scene.lidar, aligned)

    def _in_world(self, estimates: list[Estimate]) -> list[Estimate]:
        if self._models.is_oracle:
            return shifted(estimates, self._sensing.drift)
        pose = self._sensing.ego[:3]
        estimates = [each.to_world(*pose) for each in estimates]
        if not self._body:
            return estimates
        from dro_edl_perception.lidar import faces, scan, visibility  # SciPy is slow to import.

        read = scan.Scan(self._sensing.frame().points, pose, scan.ScanSettings(body=self._body))
        self._free_space = visibility.FreeSpace(read)
        return [faces.with_faces(each, read) for each in estimates]


def shifted(estimates: list[Estimate], shift: complex) -> list[Estimate]:
    """Moved by x + iy [m]."""
    if not shift:
        return estimates
    return [replace(each, x=each.x + shift.real, y=each.y + shift.imag) for each in estimates]
