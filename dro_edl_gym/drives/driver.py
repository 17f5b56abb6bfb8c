"""What the driver of a recording did: the ego's motion, and its path as a route."""

import cmath
import math
from dataclasses import replace

import numpy as np

from dro_edl_controllers import Task
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import EgoState, Footprint
from dro_edl_perception.arrays import FloatArray, Points

LOOKAHEAD = 4.0
"""How much of the driver's future is compared with the beliefs [s]."""
STANDING = 0.5
"""Below this speed, a car or an object counts as standing [m/s]."""

_CAR = Task(max_acceleration=8.0, max_drive=3.0, max_obstacles=16, keepout="footprint")
_SHORTEST, _LONGEST = 0.05, 0.2  # [s], the control periods that a scenario allows
_SMOOTHING = 0.25  # [s] on either side, over which the ego's rates are fitted
_SPACING = 2.0  # [m] between the route's points, so that the poses' jitter makes no bends


class Driver:
    """The ego at any time of a recording. Its footprint is the task's, centred on the sensor."""

    def __init__(self, times: FloatArray, poses: FloatArray, road_width: float) -> None:
        """`poses` are rows of x, y [m] and the heading of travel [rad], at `times` [s]."""
        self.times = times
        self.period = float(np.median(np.diff(times))) if len(times) > 1 else _CAR.dt
        """The usual time between frames [s]."""
        frames, steps = (
            math.ceil(each - 1e-3) for each in (_SHORTEST / self.period, self.period / _LONGEST)
        )
        dt = round(self.period * max(frames, 1) / max(steps, 1), 3)
        self.task = task = replace(_CAR, dt=dt)
        """The stress suite's car. Its step is that period, or a whole multiple or part of it."""
        self._places, self._headings = poses[:, 0] + 1j * poses[:, 1], np.unwrap(poses[:, 2])
        self._speeds = np.abs(slopes(times, self._places, _SMOOTHING))
        self._accelerations = slopes(times, self._speeds, _SMOOTHING).real
        yaw_rates = slopes(times, self._headings, _SMOOTHING).real
        curvatures = np.where(self._speeds < STANDING, 0, yaw_rates / self._speeds.clip(STANDING))
        slip = np.arcsin(np.clip(curvatures * task.wheelbase / 2, -1, 1))
        self._steering = np.arctan(2 * np.tan(slip)).clip(-task.max_steering, task.max_steering)
        self.route = self._route(road_width / 2)
        along = [0.0]
        for place in self._places.tolist():
            along.append(self.route.locate(place.real, place.imag, near=along[-1])[0])
        self._stations = np.array(along[1:])

    def state(self, time: float) -> EgoState:
        (place,), (heading,) = self.poses(np.array([time]))
        speed, steering = (self._at(time, each) for each in (self._speeds, self._steering))
        heading = math.remainder(heading, math.tau)
        return EgoState(place.real, place.imag, heading, speed, steering, False)

    def footprint(self, time: float) -> Footprint:
        return Footprint(*self.state(time)[:3], self.task.half_length, self.task.half_width)

    def poses(self, times: FloatArray) -> tuple[Points, FloatArray]:
        """The places, as x + iy [m], and the unwrapped headings [rad]."""
        places, headings = (np.interp(times, self.times, e) for e in (self._places, self._headings))
        return np.asarray(places), np.asarray(headings)

    def along(self, time: float) -> float:
        """The station on the route [m]."""
        return self._at(time, self._stations)

    def acceleration(self, time: float) -> float:
        return self._at(time, self._accelerations)

    def ahead(self, time: float, seconds: float = LOOKAHEAD) -> FloatArray:
        """Times a step apart from `time`, for `seconds` or until the recording ends."""
        times = time + self.task.dt * np.arange(round(seconds / self.task.dt) + 1)
        return times[: max(int(times.searchsorted(self.times[-1] + 1e-9)), 1)]

    def speeds(self, times: FloatArray) -> FloatArray:
        return np.asarray(np.interp(times, self.times, self._speeds))

    def _at(self, time: float, values: FloatArray) -> float:
        return float(np.interp(time, self.times, values))

    def _route(self, half_width: float) -> Route:
        kept = [0]
        for index, place in enumerate(self._places):
            if abs(place - self._places[kept[-1]]) >= _SPACING:
                kept.append(index)
        beyond = self._places[kept[-1]] + cmath.rect(_SPACING, self._headings[kept[-1]])
        line = np.append(self._places[kept], beyond)
        return Route(np.column_stack([line.real, line.imag]), half_width, half_width)


def slopes(times: FloatArray, values: Points | FloatArray, window: float) -> Points:
    """The slope of a least-squares line at each time, over ±`window` [s] and both neighbours.

    >>> slopes(np.arange(4.0), 3j * np.arange(4), 1.0).imag.tolist()
    [3.0, 3.0, 3.0, 3.0]
    """
    rates = np.zeros(len(times), complex)
    starts, ends = times.searchsorted(times - window), times.searchsorted(times + window, "right")
    for index in range(len(times) if len(times) > 1 else 0):
        near = slice(max(min(starts[index], index - 1), 0), max(ends[index], index + 2))
        offsets = times[near] - times[near].mean()
        rates[index] = offsets @ (values[near] - values[index]) / (offsets @ offsets)
    return rates
