"""Rollouts: the ego's possible futures in the route's Frenet frame, each under a policy.

Arrays have a row for each step of `STEP` seconds from now, and a column for each rollout.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d

from dro_edl_controllers.geometry import Points
from dro_edl_controllers.interface import Task
from dro_edl_controllers.mpc.inputs import cruising_speed, initial_state
from dro_edl_controllers.observation import Observation
from dro_edl_controllers.prediction import RoadPredictor
from dro_edl_controllers.sampling.dynamics import (
    ROWS,
    SPEED,
    SPEED_LIMIT,
    STATION,
    STEP,
    UNDERSTEER,
    SteeredCar,
    advance,
)
from dro_edl_controllers.sampling.options import SamplingOptions
from dro_edl_perception.arrays import FloatArray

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
    angle: FloatArray = np.arctan(curvature * (task.wheelbase + UNDERSTEER * speed**2))
    return angle


class FrenetModel:
    """The ego and the route of one observation. Stations count from the first reference row."""

    def __init__(self, obs: Observation, task: Task, options: SamplingOptions) -> None:
        self._task, self._options, self.times = task, options, rollout_times(options)
        (x, y, heading, self.speed, _), drive = initial_state(obs, task)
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
        limit = np.sqrt(np.maximum(squares, 0.01))
        self._lane = self._fitting_offsets()
        local = (complex(x, y) - self._centre[0]) * self._tangent[0].conjugate()
        self.station, self.offset = float(local.real), float(local.imag)
        heading = math.remainder(heading - np.angle(self._tangent[0]), math.tau)
        wheels = min(max(obs.steering, -task.max_steering), task.max_steering)
        curvature = math.tan(wheels) / (task.wheelbase + UNDERSTEER * self.speed**2)
        self._start = np.array(
            [self.station, self.offset, heading, self.speed, curvature, drive, limit[0]]
        )
        self._table = np.column_stack([self._bend, limit, *self._lane])
        self._car = SteeredCar.at(self.speed, task, options)

    def _fitting_offsets(self) -> FloatArray:
        """Two rows: the least and the greatest target that keeps the ego on the road ahead."""
        task, options = self._task, self._options
        # In a bend, the outer front corner swings out.
        swing = self._bend * task.half_length * (task.half_length + task.wheelbase) / 2
        needed = task.half_width + options.edge_margin + _TRACKING_ERROR
        room = np.array([self._right - swing.clip(0), self._left + swing.clip(None, 0)]) - needed
        ahead = math.ceil(2 * (options.offset_time * self.speed + task.half_length))
        right, left = minimum_filter1d(room, ahead + 1, mode="nearest", origin=-((ahead + 1) // 2))
        middle = (left - right) / 2
        return np.array([np.minimum(-right, middle), np.maximum(left, middle)])

    def offset_range(self) -> tuple[float, float]:
        """The offsets at which the ego fits on the road somewhere. They include 0."""
        most = self._options.max_offset
        return min(max(self._lane[0].min(), -most), 0), max(min(self._lane[1].max(), most), 0)

    def roll_out(self, policy: Policy, count: int) -> Rollouts:
        states, commands = np.zeros((len(self.times) + 1, ROWS, count)), np.empty((2, count))
        states[0, : len(self._start)] = self._start[:, None]
        for step, now in enumerate(states[:-1]):
            commands[0], commands[1] = policy(step, now[STATION], now[SPEED], now[SPEED_LIMIT])
            advance(states[step : step + 2], commands, self._table, self._car)
        return self._completed(*states[:-1].swapaxes(0, 1))

    def _completed(self, *columns: FloatArray) -> Rollouts:
        station, offset, heading, speed, curvature, _, _, acceleration, wanted = columns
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
