"""Rollouts: a lagging bicycle in the route's Frenet frame, steered towards a lateral offset.

Arrays have a row for each step of `STEP` seconds from now, and a column for each rollout.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dro_edl_controllers.geometry import Points
from dro_edl_controllers.interface import Task, turning_radius
from dro_edl_controllers.mpc.inputs import cruising_speed, initial_state
from dro_edl_controllers.observation import Observation
from dro_edl_controllers.prediction import RoadPredictor
from dro_edl_controllers.sampling.options import SamplingOptions
from dro_edl_perception.arrays import FloatArray

STEP = 0.25  # [s], whatever the control period
# An ordinary car's lags [s], and its tyres' slip [rad for each m/s² sideways].
_DRIVE_LAG, _STEERING_LAG = 0.15, 0.1
_UNDERSTEER, _REAR_SLIP = 0.002, 0.008
_STEEPEST = 0.7  # [rad] from the route's direction
_CHORD = 2  # stations on either side over which the route's curvature is taken
_TRACKING_ERROR = 0.1  # [m] kept between a target and the edge's margin
_BEND_BRAKING = 0.4  # of the limit

Policy = Callable[[int, FloatArray, FloatArray, FloatArray], tuple[FloatArray, FloatArray]]
"""From the step and each rollout's station, speed and speed limit, to acceleration and offset."""


class Rollouts(NamedTuple):
    station: FloatArray
    offset: FloatArray
    heading: FloatArray
    """Relative to the route."""
    speed: FloatArray
    curvature: FloatArray
    acceleration: FloatArray
    """Commanded, as is `steering`."""
    steering: FloatArray
    place: Points
    """In the world frame, as is `direction`."""
    direction: Points
    edge_clearance: FloatArray
    """Of the corner that is nearest to a road edge [m]."""


def rollout_times(options: SamplingOptions) -> FloatArray:
    return STEP * np.arange(round(options.lookahead / STEP) + 1, dtype=float)


def wheel_angle(curvature: FloatArray, speed: FloatArray, task: Task) -> FloatArray:
    """The steering angle that holds a curvature at a speed."""
    angle: FloatArray = np.arctan(curvature * (task.wheelbase + _UNDERSTEER * speed**2))
    return angle


class FrenetModel:
    """The ego and the route of one observation. Stations count from the first reference row."""

    def __init__(self, obs: Observation, task: Task, options: SamplingOptions) -> None:
        self._task, self._options, self.times = task, options, rollout_times(options)
        (x, y, heading, self.speed, _), self._drive = initial_state(obs, task)
        self.cruise = max(cruising_speed(obs), 0.1)
        self.road = road = RoadPredictor(obs)
        self.reach = max(self.speed, self.cruise) * self.times[-1] + 2 * task.half_length
        """The furthest that a rollout gets [m]."""
        self._stations = stations = np.arange(self.reach + 2.0)
        centre, tangent = road.frames(np.arange(-_CHORD, len(stations) + _CHORD, dtype=float))
        self._bend = np.angle(tangent[2 * _CHORD :] * tangent[: -2 * _CHORD].conj()) / (2 * _CHORD)
        self._centre, self._tangent = centre[_CHORD:-_CHORD], tangent[_CHORD:-_CHORD]
        self._left, self._right = (
            np.interp(stations, road.preview_stations, edge) for edge in obs.corridor
        )
        squares = np.minimum(self.cruise**2, options.bend_acceleration / (abs(self._bend) + 1e-9))
        loss = 2 * _BEND_BRAKING * task.max_acceleration * stations
        squares = np.minimum.accumulate((squares + loss)[::-1])[::-1] - loss
        self._limit = np.sqrt(np.maximum(squares, 0.01))
        self._lane = self._fitting_offsets()
        local = (complex(x, y) - self._centre[0]) * self._tangent[0].conjugate()
        self.station, self.offset = float(local.real), float(local.imag)
        self._heading = math.remainder(heading - np.angle(self._tangent[0]), math.tau)
        wheels = min(max(obs.steering, -task.max_steering), task.max_steering)
        self._curvature = math.tan(wheels) / (task.wheelbase + _UNDERSTEER * self.speed**2)

    def _fitting_offsets(self) -> FloatArray:
        """Two rows: the least and the greatest target that keeps the ego on the road ahead."""
        task, options = self._task, self._options
        # In a bend, the outer front corner swings out.
        swing = self._bend * task.half_length * (task.half_length + task.wheelbase) / 2
        needed = task.half_width + options.edge_margin + _TRACKING_ERROR
        room = np.array([self._right - swing.clip(0), self._left + swing.clip(None, 0)]) - needed
        ahead = math.ceil(2 * (options.offset_time * self.speed + task.half_length))
        padded = np.pad(room, ((0, 0), (0, ahead)), "edge")
        right, left = sliding_window_view(padded, ahead + 1, axis=1).min(axis=-1)
        middle = (left - right) / 2
        return np.array([np.minimum(-right, middle), np.maximum(left, middle)])

    def offset_range(self) -> tuple[float, float]:
        """The offsets at which the ego fits on the road somewhere. They include 0."""
        most = self._options.max_offset
        return min(max(self._lane[0].min(), -most), 0), max(min(self._lane[1].max(), most), 0)

    def roll_out(self, policy: Policy, count: int) -> Rollouts:
        task, options, radius = self._task, self._options, turning_radius(self._task)
        start = self.station, self.offset, self._heading, self.speed, self._curvature, self._drive
        station, offset, heading, speed, curvature, drive = np.repeat([start], count, axis=0).T
        sharpest = math.tan(task.max_steering) / task.wheelbase
        max_change = task.max_steering_rate * STEP / task.wheelbase
        driving = -math.expm1(-STEP / (_DRIVE_LAG + task.dt / 2))
        turning = -math.expm1(-STEP / (_STEERING_LAG + _REAR_SLIP * self.speed + task.dt / 2))
        rows = []
        for step in range(len(self.times)):
            index, moving = (station + 0.5).astype(int), speed + 1e-6
            acceleration, target = policy(
                step, station, speed, self._limit.take(index, mode="clip")
            )
            acceleration = np.minimum(
                np.maximum(acceleration, -task.max_acceleration), task.max_drive
            )
            bend = self._bend.take(index, mode="clip")
            stretch = 1 / np.maximum(1 - bend * offset, 0.2)
            bend = bend * stretch
            # The body points off its course by this length times the curvature.
            arm = task.wheelbase / 2 - _REAR_SLIP * moving**2
            lowest, highest = self._lane.take(index, axis=1, mode="clip")
            target = np.minimum(np.maximum(target, lowest), highest)
            course = (target - offset) / (options.offset_time * speed + 0.6 * radius)
            course = _within(course, np.minimum(options.lateral_speed / moving, _STEEPEST))
            error = course - heading - arm * bend
            wanted = bend + error / (options.heading_time * speed + 0.4 * radius)
            wanted = _within(wanted, np.minimum(options.lateral_acceleration / moving**2, sharpest))
            rows.append((station, offset, heading, speed, curvature, acceleration, wanted))

            curvature = curvature + _within((wanted - curvature) * turning, max_change)
            drive = drive + (acceleration - drive) * driving
            before, speed = speed, np.maximum(speed + drive * STEP, 0)
            travel = (before + speed) * (STEP / 2)
            turn = travel * (curvature - bend * np.cos(heading))
            course = heading + turn / 2 + arm * curvature
            station = station + travel * np.cos(course) * stretch
            offset, heading = offset + travel * np.sin(course), heading + turn
        return self._completed(*np.array(rows).swapaxes(0, 1))

    def _completed(self, *columns: FloatArray) -> Rollouts:
        station, offset, heading, speed, curvature, acceleration, wanted = columns
        task, index = self._task, (station + 0.5).astype(int).clip(0, len(self._stations) - 1)
        beyond, bend = station - index, self._bend[index]
        tangent = self._tangent[index] * np.exp(1j * bend * beyond.clip(-1, 1))
        place = self._centre[index] + (beyond + 1j * offset) * tangent
        turn = np.exp(1j * heading)
        half = task.half_width * abs(turn.real) + task.half_length * abs(turn.imag)
        overhang = bend * task.half_length**2 / 2  # of the ends, to the outside of a bend
        to_left = self._left[index] - offset + np.minimum(overhang, 0)
        to_right = self._right[index] + offset - np.maximum(overhang, 0)
        return Rollouts(
            station=station,
            offset=offset,
            heading=heading,
            speed=speed,
            curvature=curvature,
            acceleration=acceleration,
            steering=wheel_angle(wanted, speed, task),
            place=place,
            direction=tangent * turn,
            edge_clearance=np.minimum(to_left, to_right) - half,
        )


def _within(values: FloatArray, limit: FloatArray | float) -> FloatArray:
    return np.minimum(np.maximum(values, -limit), limit)
