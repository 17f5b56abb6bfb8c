"""The unknown dynamics g: a Gaussian process (GP) on the bicycle model's recent errors."""

import cmath
import math

import numpy as np
from scipy.linalg import blas, lapack

from dro_edl_controllers.interface import Task, steps_in
from dro_edl_controllers.vehicle.bicycle import bicycle
from dro_edl_controllers.vehicle.casadi_buffer import BufferedFunction
from dro_edl_controllers.vehicle.slip import KINEMATIC_SPEED
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled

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
    return _inputs(np.array(speeds, float), commands, _FADING ** (task.dt / _FADING_TIME))


@compiled
def _inputs(speeds: FloatArray, commands: FloatArray, fading: float) -> FloatArray:
    rows, earlier = np.zeros((len(speeds), len(_LENGTH_SCALES))), len(commands) - len(speeds)
    for step, speed in enumerate(speeds):
        now, rows[step, 0] = step + earlier, speed
        for column in range(2):
            rows[step, 1 + column] = commands[now, column]
            for past in range(step + 1, now + 1):
                rows[step, 3 + column] = commands[past, column] - commands[past - 1, column]
                rows[step, 5 + column] = fading * rows[step, 5 + column] + rows[step, 3 + column]
        rows[step, 2] -= rows[step, 4] / 2
    return rows


class GaussianProcess:
    """Four independent outputs that share one squared-exponential kernel.

    The pose's residual is learned for each metre driven, in the body's frame, so that it carries
    over to other places, headings and speeds.
    """

    def __init__(self, task: Task) -> None:
        self._dt = float(task.dt)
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
        (inputs,), (scale,) = _scaled(features[None], self._dt, KINEMATIC_SPEED)
        self._inputs[slot] = inputs
        self._targets[slot] = (miss.real, miss.imag, turn, gain) / scale
        self._seen += 1

    def predict(self, inputs: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The residual's mean and variance at each input, both of shape (N, 4)."""
        inputs, scale = _scaled(inputs, self._dt, KINEMATIC_SPEED)
        count = min(self._seen, MEMORY)
        if not count:
            return np.zeros_like(scale), (1 + _NOISE**2) * (_PRIOR_STD * scale) ** 2
        kernel = np.exp(_exponents(self._inputs[:count], inputs))
        kernel.flat[: count * count : count + 1] += _NOISE**2
        root = lapack.dpotrf(kernel[:count].T, lower=True, clean=False, overwrite_a=True)[0]
        sides = np.concatenate([self._targets[:count].T, kernel[count:]])
        whitened = blas.dtrsm(1.0, root, sides, side=1, lower=True, trans_a=True)
        targets, weights = whitened[:4], whitened[4:]
        # Given the kernel's shape, the likeliest signal variance has a closed form.
        squares = (whitened * whitened).sum(axis=1)
        signal = np.maximum(squares[:4] / count, _PRIOR_STD**2)
        variance = (1 + _NOISE**2 - squares[4:, None]) * signal
        return weights @ targets.T * scale, variance * scale**2


@compiled
def _exponents(known: FloatArray, inputs: FloatArray) -> FloatArray:
    """The kernel's, from each of `known` and then of `inputs` to each of `known`."""
    exponents = np.empty((len(known) + len(inputs), len(known)))
    for row in range(len(exponents)):
        one = known[row] if row < len(known) else inputs[row - len(known)]
        for column in range(len(known)):
            total = 0.0
            for k in range(len(_LENGTH_SCALES)):
                total += (one[k] - known[column, k]) ** 2
            exponents[row, column] = -total / 2
    return exponents


@compiled
def _scaled(inputs: FloatArray, dt: float, kinematic_speed: float) -> tuple[FloatArray, FloatArray]:
    """The inputs in length scales, and the unit of each output.

    Grip bounds the lateral acceleration, so at speed a car steers less, as the speed squared.
    The steering and its errors are scaled so, or the kernel would take all angles for one.
    """
    scaled, scale = np.empty(inputs.shape), np.empty((len(inputs), 4))
    for row in range(len(inputs)):
        speed = abs(inputs[row, 0])
        gentleness, travel = max(speed / kinematic_speed, 1.0) ** 2, speed * dt + _MIN_TRAVEL
        for k, length in enumerate(_LENGTH_SCALES):
            scaled[row, k] = inputs[row, k] / length * (gentleness if k and k % 2 == 0 else 1.0)
        scale[row, 0], scale[row, 3] = travel, 1.0
        scale[row, 1] = scale[row, 2] = travel / gentleness
    return scaled, scale
