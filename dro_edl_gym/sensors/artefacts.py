"""What real scans have and ideal ones lack."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dro_edl_controllers import Task
from dro_edl_gym.sensors.faults import returns_from, rotated
from dro_edl_gym.world.scene import Actor, EgoState, Scene
from dro_edl_perception import SensorFrame
from dro_edl_perception.arrays import FloatArray

SWEEP = 0.1
"""Seconds for one clockwise turn of the LiDAR. It faces straight ahead at the frame's time."""
PITCH = math.radians(0.3)
"""Nose down, for each m/s² of braking."""

_SUSPENSION_LAG = 0.15  # [s]
_BONNET, _BONNET_SHARE = 0.8, 0.03  # [m] high; and the share of the rays to it that it sends back
_MIRRORED_SHARE, _MIRRORED_DEPTH = 0.002, (0.3, 2.5)  # of the road's returns; [m] under it
_PLOT, _PLOTS = 4.0, 14  # [m] of kerb with room for one tuft a side, and how many are in sight
_TUFT_CHANCE, _TUFT_DENSITY = 0.5, 0.5
# [m]: a tuft's place along its plot, its gap to the road's edge, its radius and its height
_TUFT_LOW, _TUFT_HIGH = np.array([(0.0, 0.05, 0.15, 0.2), (_PLOT, 0.8, 0.4, 0.7)])


class Artefacts:
    """Follows the ego through one episode, and puts the flaws into its frames."""

    def __init__(
        self, scene: Scene, task: Task, ego: EgoState, rng: np.random.Generator, pitches: bool
    ) -> None:
        """If the backend's car `pitches` by itself, no pitch is added."""
        self._pitch_gain = 0.0 if pitches else PITCH
        self._scene, self._task, self._ego = scene, task, ego
        self._pitch = self._yaw_rate = self._along = 0.0
        plots = int(scene.route.length / _PLOT) + 2 * _PLOTS
        self._tufts = rng.uniform(_TUFT_LOW, _TUFT_HIGH, (plots, 2, 4))
        self._grown = rng.random((plots, 2)) < _TUFT_CHANCE

    def advance(self, ego: EgoState) -> None:
        """Take in the state after a step."""
        dt, before, self._ego = self._task.dt, self._ego, ego
        steady = self._pitch_gain * (before.speed - ego.speed) / dt
        self._pitch += (steady - self._pitch) * -math.expm1(-dt / _SUSPENSION_LAG)
        self._yaw_rate = math.remainder(ego.heading - before.heading, math.tau) / dt
        self._along, _ = self._scene.route.locate(ego.x, ego.y, near=self._along)

    def __call__(
        self, frame: SensorFrame, actors: Sequence[Actor], rng: np.random.Generator
    ) -> SensorFrame:
        points = frame.points.copy()
        azimuth = np.arctan2(points[:, 1], points[:, 0])
        self._add_clutter(points, azimuth, rng)
        self._mirror_in_road(points, rng)
        body = self._body_returns(points, rng)
        self._distort(points, azimuth, actors)
        cos, sin = math.cos(self._pitch), math.sin(self._pitch)
        points = rotated(points, np.array([(cos, 0, -sin), (0, 1, 0), (sin, 0, cos)]))
        points[body[0]] = body[1]  # The body moves and pitches with the LiDAR.
        shift = round(frame.calibration.projection[1, 1] * sin / cos)
        image = frame.image.take(np.arange(len(frame.image)) + shift, axis=0, mode="clip")
        return replace(frame, image=image, points=points)

    def _add_clutter(
        self, points: FloatArray, azimuth: FloatArray, rng: np.random.Generator
    ) -> None:
        """Tufts at the kerb, fixed to the ground, which stop some of the rays that meet them."""
        route, ego, height = self._scene.route, self._ego, self._scene.lidar.height
        first = max(int(self._along / _PLOT) - 1, 0)
        plots, sides = self._grown[first : first + _PLOTS].nonzero()
        along, gap, radii, tops = self._tufts[first + plots, sides].T
        along = along + (first + plots) * _PLOT
        across = (1 - 2 * sides) * (route.edges(along)[np.arange(len(along)), sides] + gap + radii)
        x, y, heading = route.poses(along).T
        places = x - ego.x + 1j * (y - ego.y + across * np.exp(1j * heading))
        places *= cmath.rect(1, -ego.heading)
        for place, radius, top in zip(places.tolist(), radii.tolist(), tops.tolist(), strict=True):
            distance = max(abs(place), radius)
            rays = np.flatnonzero(np.abs(azimuth - cmath.phase(place)) < radius / distance)
            share = distance / np.hypot(points[rays, 0], points[rays, 1])
            stopped = (share < 1) & (height + share * points[rays, 2] < top)
            stopped &= rng.random(len(rays)) < _TUFT_DENSITY
            scatter = 1 + radius / distance * rng.uniform(-0.7, 0.7, stopped.sum())
            points[rays[stopped], :3] *= np.minimum(share[stopped] * scatter, 1)[:, None]

    def _mirror_in_road(self, points: FloatArray, rng: np.random.Generator) -> None:
        """A ray that glances off the road and comes back seems to end under it."""
        height = self._scene.lidar.height
        rays = rng.integers(max(len(points), 1), size=rng.binomial(len(points), _MIRRORED_SHARE))
        rays = np.unique(rays[np.abs(points[rays, 2] + height) < 0.05])
        points[rays, :3] *= 1 + rng.uniform(*_MIRRORED_DEPTH, (len(rays), 1)) / max(height, 1.0)

    def _body_returns(
        self, points: FloatArray, rng: np.random.Generator
    ) -> tuple[np.ndarray, FloatArray]:
        """The rays that the bonnet sends back, and their returns."""
        drop = max(self._scene.lidar.height - _BONNET, 0.05)
        rays = np.flatnonzero(points[:, 2] < -drop)
        rays = rng.choice(rays, rng.binomial(len(rays), _BONNET_SHARE), replace=False)
        returns = points[rays] * (-drop / points[rays, 2:3])
        size = (self._task.half_length, self._task.half_width)
        on_body = (np.abs(returns[:, :2]) < size).all(axis=1)
        return rays[on_body], returns[on_body]

    def _distort(self, points: FloatArray, azimuth: FloatArray, actors: Sequence[Actor]) -> None:
        """Each column is measured at its own time, from where everyone then is."""
        ego, delay = self._ego, azimuth * (-SWEEP / math.tau)
        moving = [actor for actor in actors if actor.speed]
        for actor, rays in returns_from(moving, points, ego, self._scene.lidar.height):
            velocity = cmath.rect(actor.speed, actor.footprint.heading - ego.heading)
            points[rays, :2] += delay[rays, None] * (velocity.real, velocity.imag)
        x, y, turn = points[:, 0] - ego.speed * delay, points[:, 1], self._yaw_rate * delay
        points[:, 0], points[:, 1] = x + turn * y, y - turn * x
