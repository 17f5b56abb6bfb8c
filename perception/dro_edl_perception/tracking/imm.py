"""An interacting multiple model (IMM) filter for a box: standing, cruising or manoeuvring.

Along each of the box's axes, each model is a Kalman filter over the low face, the high face, the
velocity and the acceleration. With the faces as the state, seeing more of an object is not taken
for motion, and a face that the scan shows is known wherever the centre is.
"""

import math
from typing import NamedTuple

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled, inlined

STATES = 4
LOW, HIGH, VELOCITY, ACCELERATION = range(STATES)
STANDING, CRUISING, MANOEUVRING = range(3)
_TAILS = 4.0  # degrees of freedom of the Student-t by which the models are weighed
_SLOW, _BRAKING = 1.0, 3.0  # [m/s] from which an object can stop at once; and more each second
_MEMORY = 1.5  # [s] for which an acceleration lasts


class Imm(NamedTuple):
    means: FloatArray
    """(models, axes, `STATES`)."""
    covariances: FloatArray
    """(models, axes, `STATES`, `STATES`)."""
    weights: FloatArray
    """The probability of each model."""


@compiled
def mixture(imm: Imm, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each axis's mean and covariance over the models, by `weights`."""
    mean, covariance, total = np.zeros((2, STATES)), np.zeros((2, STATES, STATES)), weights.sum()
    for model, axis, i in np.ndindex(3, 2, STATES):
        mean[axis, i] += weights[model] / total * imm.means[model, axis, i]
    for model, axis, i, j in np.ndindex(3, 2, STATES, STATES):
        own = imm.means[model, axis]
        spread = (own[i] - mean[axis, i]) * (own[j] - mean[axis, j])
        covariance[axis, i, j] += (
            weights[model] / total * (imm.covariances[model, axis, i, j] + spread)
        )
    return mean, covariance


@compiled
def predict(imm: Imm, seconds: float, rates: FloatArray, noises: FloatArray, wander: float) -> Imm:
    """Mix the models, and move each on by `seconds`. `TrackerSettings` describes the rest."""
    flows = np.empty((3, 3))  # to each model, from each
    for source in range(3):
        speed = math.hypot(imm.means[source, 0, VELOCITY], imm.means[source, 1, VELOCITY])
        for target in range(3):
            share = -math.expm1(-2 * rates[source, target] * seconds) / 2
            if target == STANDING:
                share *= math.exp(-((speed / (_SLOW + _BRAKING * seconds)) ** 2))
            flows[target, source] = share
        flows[source, source] = 1 - flows[:, source].sum()
        flows[:, source] *= max(imm.weights[source], 1e-6)
    later = Imm(np.zeros_like(imm.means), np.zeros_like(imm.covariances), np.empty(3))
    for model in range(3):
        mean, covariance = mixture(imm, flows[model])
        later.weights[model] = flows[model].sum() / flows.sum()
        move, noise = _singer(seconds, model != STANDING, noises[model, 0], noises[model, 1])
        for axis, i, j in np.ndindex(2, STATES, STATES):
            later.means[model, axis, i] += move[i, j] * mean[axis, j]
            total = noise[i, j] + (max(i, j) <= HIGH) * wander**2 * seconds * (1 + (i == j)) / 2
            for k, m in np.ndindex(STATES, STATES):
                total += move[i, k] * covariance[axis, k, m] * move[j, m]
            later.covariances[model, axis, i, j] = total
    return later


@compiled
def _singer(
    seconds: float, moves: bool, white: float, lasting: float
) -> tuple[FloatArray, FloatArray]:
    """The transition and the process noise of Singer's model, with white acceleration added.

    The `lasting` acceleration has that standard deviation [m/s²], and fades over `_MEMORY`.
    """
    move, noise = np.zeros((STATES, STATES)), np.zeros((STATES, STATES))
    move[LOW, LOW] = move[HIGH, HIGH] = 1.0
    if not moves:
        return move, noise
    move[: VELOCITY + 1, VELOCITY] = seconds, seconds, 1.0
    move[:, ACCELERATION] = _response(seconds)
    for node in (-math.sqrt(0.6), 0.0, math.sqrt(0.6)):  # Gauss-Legendre quadrature
        ago, weight = seconds * (1 + node) / 2, seconds * (5 if node else 8) / 18
        kick, jerk = (ago, ago, 1.0, 0.0), _response(ago)
        for i, j in np.ndindex(STATES, STATES):
            noise[i, j] += weight * white**2 * kick[i] * kick[j]
            noise[i, j] += weight * 2 * lasting**2 / _MEMORY * jerk[i] * jerk[j]
    return move, noise


@inlined
def _response(seconds: float) -> tuple[float, float, float, float]:
    """The state, so long after it held nothing but an acceleration of 1."""
    velocity = -_MEMORY * math.expm1(-seconds / _MEMORY)
    travel = _MEMORY * (seconds - velocity)
    return travel, travel, velocity, 1 - velocity / _MEMORY


@compiled
def innovation(imm: Imm, axis: int, low: float, high: float, value: float) -> tuple[float, float]:
    """Over all models: `value` less `low` × the low face + `high` × the high; and its variance."""
    mean, covariance = mixture(imm, imm.weights)
    own = covariance[axis]
    variance = low**2 * own[LOW, LOW] + 2 * low * high * own[LOW, HIGH] + high**2 * own[HIGH, HIGH]
    return value - low * mean[axis, LOW] - high * mean[axis, HIGH], variance


@compiled
def correct(
    imm: Imm, axis: int, low: float, high: float, value: float, std: float, weigh: bool
) -> None:
    """The Kalman update by one such measurement. With `weigh`, it also weighs the models."""
    for model in range(3):
        mean, covariance = imm.means[model, axis], imm.covariances[model, axis]
        shared = low * covariance[LOW] + high * covariance[HIGH]
        variance = low * shared[LOW] + high * shared[HIGH] + std**2
        surprise = value - low * mean[LOW] - high * mean[HIGH]
        for i in range(STATES):
            mean[i] += shared[i] / variance * surprise
            for j in range(STATES):
                covariance[i, j] -= shared[i] * shared[j] / variance
        if weigh:
            density = (1 + surprise**2 / variance / _TAILS) ** (-(_TAILS + 1) / 2)
            imm.weights[model] *= density / math.sqrt(variance)
    imm.weights[:] /= imm.weights.sum()
