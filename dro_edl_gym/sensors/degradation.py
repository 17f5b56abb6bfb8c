"""An episode's conditions, applied to whatever a backend senses.

The camera's fog, rain, snow and light need each pixel's depth, so they are the backend's own.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dro_edl_controllers import Task
from dro_edl_gym.sensors.artefacts import Artefacts
from dro_edl_gym.sensors.atmosphere import extinction
from dro_edl_gym.sensors.faults import DeadBeams, LensDirt, misalignment, returns_from, rotated
from dro_edl_gym.sensors.lidar_weather import LidarWeather
from dro_edl_gym.sensors.timing import drift_at, drift_waves, is_lost
from dro_edl_gym.world.conditions import Stream, stream
from dro_edl_gym.world.scene import Actor, EgoState, Scene
from dro_edl_perception import SensorFrame
from dro_edl_perception.arrays import FloatArray

Fault = Callable[[SensorFrame, np.random.Generator], SensorFrame]
"""A user's own: `fault(frame, rng)` gives the degraded frame."""


class Degradation:
    """A frame depends on the scene, the ego's path and the step, and on no earlier frame."""

    def __init__(
        self,
        scene: Scene,
        task: Task,
        ego: EgoState,
        elevations: FloatArray,
        fault: Fault | None,
        *,
        pitches: bool = False,
    ) -> None:
        """`elevations` [rad], of the beams from the top down, and `pitches` are the backend's."""
        self._scene, self._task, self._ego, self._fault = scene, task, ego, fault
        self._steps, conditions = 0, scene.conditions
        self._weather = self._dirt = self._dead = self._turn = self._artefacts = None
        if extinction(conditions):
            self._weather = LidarWeather(conditions, self._rng(Stream.PARTICLES))
        if conditions.beams_lost:
            self._dead = DeadBeams(conditions.beams_lost, elevations, self._rng(Stream.BEAMS))
        if conditions.lens_dirt:
            self._dirt = LensDirt(conditions.lens_dirt, scene.camera, self._rng(Stream.DIRT))
        if conditions.misalignment_deg:
            self._turn = misalignment(conditions.misalignment_deg, self._rng(Stream.MISALIGNMENT))
        if conditions.artefacts:
            self._artefacts = Artefacts(scene, task, ego, self._rng(Stream.CLUTTER), pitches)
        self._waves = drift_waves(scene.appearance_seed, float(conditions.pose_noise))
        self.lost = False
        """Whether this step's frame never arrives. The first one always does."""

    def advance(self, ego: EgoState) -> None:
        """Take in the true state after a step."""
        self._ego, self._steps = ego, self._steps + 1
        if self._artefacts:
            self._artefacts.advance(ego)
        if share := self._scene.conditions.frames_lost:
            seed, dt = self._scene.appearance_seed, self._task.dt
            self.lost = is_lost(seed, float(share), self._steps, dt, self.lost)

    @property
    def drift(self) -> complex:
        """The reported position less the true one, as x + iy in the world frame [m]."""
        noise, time = self._scene.conditions.pose_noise, self._steps * self._task.dt
        return drift_at(self._waves, float(noise), time) if noise else 0j

    def __call__(self, frame: SensorFrame, actors: Sequence[Actor]) -> SensorFrame:
        """The present frame, degraded and stamped with its time. `actors` are the true ones."""
        scene, points = self._scene, frame.points
        if self._weather:
            points = self._weather(points, self._rng(Stream.WEATHER, self._steps))
        if self._dead:
            points = self._dead(points)
        if share := scene.conditions.returns_lost:
            rng, kept = self._rng(Stream.RETURNS, self._steps), np.ones(len(points), np.bool_)
            for _, rays in returns_from(actors, points, self._ego, scene.lidar.height):
                kept[rays] = rng.random(len(rays)) >= share
            points = points.compress(kept, axis=0)
        frame = replace(frame, points=points, time=self._steps * self._task.dt)
        if self._artefacts:
            frame = self._artefacts(frame, actors, self._rng(Stream.ARTEFACTS, self._steps))
        if self._turn is not None:
            frame = replace(frame, points=rotated(frame.points, self._turn))
        if self._dirt:
            frame = replace(frame, image=self._dirt(frame.image))
        if self._fault:  # It may work in place, which must not reach the backend's calibration.
            frame = self._fault(copy.deepcopy(frame), self._rng(Stream.USER, self._steps))
        return frame

    def _rng(self, which: Stream, step: int = 0) -> np.random.Generator:
        return stream(self._scene.appearance_seed, which, step)
