"""The unknown dynamics g: a Gaussian process on what the bicycle got wrong of late."""

import cmath
import math

import numpy as np
from scipy.linalg import lapack

from dro_edl_controllers.buffered import Buffered
from dro_edl_controllers.interface import Task
from dro_edl_controllers.vehicle.bicycle import bicycle
from dro_edl_perception.arrays import FloatArray

MEMORY = 50  # steps, the paper's M

# Of the speed [m/s], the acceleration [m/s²], the steering [rad], and the last two's changes,
# which are what shows the actuators' lag.
_LENGTH_SCALES = np.array([8.0, 8.0, 0.8, 4.0, 0.2])
_NOISE = 0.15  # as a share of the signal's standard deviation
# The signal's standard deviation before any data: ahead, left and heading for each metre driven,
# and speed [m/s]. It counts as much as `_PRIOR_STEPS` steps of data.
_PRIOR_STD = np.array([0.01, 0.02, 0.01, 0.05])
_PRIOR_STEPS = 5
_CREEP = 0.05  # [m] added to each step's travel, so that standing still divides by no zero


class ResidualModel:
    """Four independent outputs that share one squared-exponential kernel.

    A situation is a row of speed, acceleration, steering, and the change of those two commands
    since the step before. The pose's residual is learned for each metre driven, in the body's
    frame, so that it carries over to other places, headings and speeds.
    """

    def __init__(self, task: Task) -> None:
        self._dt = task.dt
        self._bicycle = Buffered(bicycle(task))
        self._inputs = np.zeros((MEMORY, len(_LENGTH_SCALES)))
        self._targets = np.zeros((MEMORY, 4))
        self._seen = 0

    def forget(self) -> None:
        self._seen = 0

    def learn(self, before: FloatArray, situation: FloatArray, after: FloatArray) -> None:
        """Take in one step, from the state `before` to the state `after`."""
        speed, acceleration, steering = situation[:3].tolist()
        acceleration = max(acceleration, -speed / self._dt)  # Brakes do not reverse the car.
        (expected,) = self._bicycle(before, (acceleration, steering), 0.0)
        x, y, heading, gain = (after - expected).tolist()
        miss = complex(x, y) * cmath.rect(1, -before[2])
        travel = abs(speed) * self._dt + _CREEP
        if abs(miss) > 2 * travel or abs(gain) > 20 * self._dt:
            return  # No car moves so: steps were skipped, or the ego was put elsewhere.
        turn = math.remainder(heading, math.tau)
        slot = self._seen % MEMORY
        self._inputs[slot] = situation / _LENGTH_SCALES
        self._targets[slot] = miss.real / travel, miss.imag / travel, turn / travel, gain
        self._seen += 1

    def predict(self, situations: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The residual's mean and variance in each situation, both of shape (N, 4)."""
        scale = np.ones((len(situations), 4))
        scale[:, :3] = np.abs(situations[:, :1]) * self._dt + _CREEP
        count = min(self._seen, MEMORY)
        if not count:
            return np.zeros_like(scale), (1 + _NOISE**2) * (_PRIOR_STD * scale) ** 2
        known = self._inputs[:count]
        both = np.concatenate([known, situations / _LENGTH_SCALES])
        half_squares = np.einsum("ij,ij->i", both, both) / 2
        kernel = np.exp(both @ known.T - half_squares[:, None] - half_squares[:count])
        kernel.flat[: count * count : count + 1] += _NOISE**2
        whiten = lapack.dtrtri(lapack.dpotrf(kernel[:count], lower=True)[0], lower=True)[0]
        targets, weights = whiten @ self._targets[:count], kernel[count:] @ whiten.T
        # Given the kernel's shape, the likeliest signal variance has a closed form.
        signal = np.einsum("ij,ij->j", targets, targets) + _PRIOR_STEPS * _PRIOR_STD**2
        unexplained = 1 + _NOISE**2 - np.einsum("ij,ij->i", weights, weights)
        variance = unexplained[:, None] * (signal / (count + _PRIOR_STEPS))
        return weights @ targets * scale, variance * scale**2
