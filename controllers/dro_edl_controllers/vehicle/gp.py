"""The unknown dynamics g: a Gaussian process (GP) on the bicycle model's recent errors."""

import cmath
import math

import numpy as np
from scipy.linalg import lapack

from dro_edl_controllers.interface import Task, steps_in
from dro_edl_controllers.vehicle.bicycle import bicycle
from dro_edl_controllers.vehicle.casadi_buffer import BufferedFunction
from dro_edl_controllers.vehicle.slip import KINEMATIC_SPEED
from dro_edl_perception.arrays import FloatArray

MEMORY = 50  # steps, the paper's M

_HISTORY_TIME = 0.6  # [s] of earlier commands that an input is made from
_FADING, _FADING_TIME = 0.6, 0.1  # the share of a change that is left after this long [s]
_LENGTH_SCALES = np.array([8.0, 8.0, 0.8, 4.0, 0.2, 4.0, 0.3])  # in the order of `gp_inputs`
# The signal's least standard deviation, which is what actuators that lag by about a step cause:
# ahead, left and heading for each metre driven, and speed [m/s].
_PRIOR_STD = np.array([0.03, 0.08, 0.06, 0.2])
_NOISE = 0.05  # as a share of the signal's standard deviation
_MIN_TRAVEL = 0.05  # [m] added to each step's travel, so that standing still divides by no zero


def history(task: Task) -> int:
    """The number of earlier commands that an input is made from."""
    return steps_in(_HISTORY_TIME, task)


def gp_inputs(speeds: FloatArray, commands: FloatArray, task: Task) -> FloatArray:
    """The Gaussian process's input for each of N steps, which start at `speeds`.

    `commands` has rows of acceleration and steering: `history` earlier ones, then the N steps' own.
    An input is the speed; the acceleration and the mean steering angle in the step; the change
    of both commands; and a fading sum of their changes, which lagging actuators have yet to follow.
    """
    changes, earlier = commands[1:] - commands[:-1], history(task)
    fading = _FADING ** (np.arange(earlier) * (task.dt / _FADING_TIME))
    rows = np.empty((len(speeds), len(_LENGTH_SCALES)))
    rows[:, 0], rows[:, 1:3], rows[:, 3:5] = speeds, commands[earlier:], changes[earlier - 1 :]
    rows[:, 2] -= rows[:, 4] / 2
    for column in range(2):
        rows[:, 5 + column] = np.convolve(changes[:, column], fading, "valid")
    return rows


class GaussianProcess:
    """Four independent outputs that share one squared-exponential kernel.

    The pose's residual is learned for each metre driven, in the body's frame, so that it carries
    over to other places, headings and speeds.
    """

    def __init__(self, task: Task) -> None:
        self._dt = task.dt
        self._bicycle = BufferedFunction(bicycle(task))
        self._inputs = np.zeros((MEMORY, len(_LENGTH_SCALES)))
        self._targets = np.zeros((MEMORY, 4))
        self._seen = 0

    def reset(self) -> None:
        self._seen = 0

    def learn(self, before: FloatArray, features: FloatArray, after: FloatArray) -> None:
        """Take in one step, from the state `before` to the state `after`."""
        speed, acceleration, steering = features[:3].tolist()
        acceleration = max(acceleration, -speed / self._dt)  # Brakes do not reverse the car.
        (expected,) = self._bicycle(before, (acceleration, steering), 0.0)
        x, y, heading, gain = (after - expected).tolist()
        miss = complex(x, y) * cmath.rect(1, -before[2])
        travel = abs(speed) * self._dt + _MIN_TRAVEL
        if abs(miss) > 2 * travel or abs(gain) > 20 * self._dt:
            return  # No car moves so: steps were skipped, or the ego was put elsewhere.
        turn = math.remainder(heading, math.tau)
        slot = self._seen % MEMORY
        (inputs,), (scale,) = self._scaled(features[None])
        self._inputs[slot] = inputs
        self._targets[slot] = (miss.real, miss.imag, turn, gain) / scale
        self._seen += 1

    def predict(self, inputs: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The residual's mean and variance at each input, both of shape (N, 4)."""
        inputs, scale = self._scaled(inputs)
        count = min(self._seen, MEMORY)
        if not count:
            return np.zeros_like(scale), (1 + _NOISE**2) * (_PRIOR_STD * scale) ** 2
        known = self._inputs[:count]
        both = np.concatenate([known, inputs])
        half_squares = np.einsum("ij,ij->i", both, both) / 2
        kernel = np.exp(both @ known.T - half_squares[:, None] - half_squares[:count])
        kernel.flat[: count * count : count + 1] += _NOISE**2
        whiten = lapack.dtrtri(lapack.dpotrf(kernel[:count], lower=True)[0], lower=True)[0]
        targets, weights = whiten @ self._targets[:count], kernel[count:] @ whiten.T
        # Given the kernel's shape, the likeliest signal variance has a closed form.
        signal = np.maximum(np.einsum("ij,ij->j", targets, targets) / count, _PRIOR_STD**2)
        unexplained = 1 + _NOISE**2 - np.einsum("ij,ij->i", weights, weights)
        variance = unexplained[:, None] * signal
        return weights @ targets * scale, variance * scale**2

    def _scaled(self, inputs: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The inputs in length scales, and the unit of each output.

        Grip bounds the lateral acceleration, so at speed a car steers less, as the speed squared.
        The steering and its errors are scaled so, or the kernel would take all angles for one.
        """
        speeds = np.abs(inputs[:, :1])
        gentleness = np.maximum(speeds / KINEMATIC_SPEED, 1) ** 2
        scaled, scale = inputs / _LENGTH_SCALES, np.ones((len(inputs), 4))
        scaled[:, 2::2] *= gentleness
        scale[:, :3] = speeds * self._dt + _MIN_TRAVEL
        scale[:, 1:3] /= gentleness
        return scaled, scale
