"""An interacting multiple model (IMM) filter for a box: standing, cruising or manoeuvring.

Along each of the box's axes, each model is a Kalman filter over the low face, the high face and
the velocity. With the faces as the state, seeing more of an object is not taken for motion, and
a face that the scan shows is known wherever the centre is.
"""

import math
from typing import NamedTuple

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled

LOW, HIGH, VELOCITY = range(3)
STANDING, CRUISING, MANOEUVRING = range(3)
_TAILS = 4.0  # degrees of freedom of the Student-t by which the models are weighed
_SLOW = 1.0  # [m/s] from which an object can stop between two updates


class Imm(NamedTuple):
    means: FloatArray
    """(models, axes, 3)."""
    covariances: FloatArray
    """(models, axes, 3, 3)."""
    weights: FloatArray
    """The probability of each model."""


@compiled
def mixture(imm: Imm, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The mean (axes, 3) and the covariance (axes, 3, 3) over the models, by `weights`."""
    mean, covariance, total = np.zeros((2, 3)), np.zeros((2, 3, 3)), weights.sum()
    for model, axis, i in np.ndindex(3, 2, 3):
        mean[axis, i] += weights[model] / total * imm.means[model, axis, i]
    for model, axis, i, j in np.ndindex(3, 2, 3, 3):
        own = imm.means[model, axis]
        spread = (own[i] - mean[axis, i]) * (own[j] - mean[axis, j])
        covariance[axis, i, j] += (
            weights[model] / total * (imm.covariances[model, axis, i, j] + spread)
        )
    return mean, covariance


@compiled
def predict(
    imm: Imm, seconds: float, rates: FloatArray, accelerations: FloatArray, wander: float
) -> Imm:
    """Mix the models, and move each on by `seconds`. `TrackerSettings` describes the rest."""
    flows = np.empty((3, 3))  # to each model, from each
    for source in range(3):
        speed = math.hypot(imm.means[source, 0, VELOCITY], imm.means[source, 1, VELOCITY])
        for target in range(3):
            share = -math.expm1(-2 * rates[source, target] * seconds) / 2
            if target == STANDING:
                share *= math.exp(-((speed / (_SLOW + accelerations[-1] * seconds)) ** 2))
            flows[target, source] = share
        flows[source, source] = 1 - flows[:, source].sum()
        flows[:, source] *= max(imm.weights[source], 1e-6)
    later = Imm(np.empty((3, 2, 3)), np.empty((3, 2, 3, 3)), np.empty(3))
    for model in range(3):
        mean, covariance = mixture(imm, flows[model])
        later.weights[model] = flows[model].sum() / flows.sum()
        noise, moves = accelerations[model] ** 2 * seconds, 1.0 * (model != STANDING)
        for axis in range(2):
            was, speed = covariance[axis], moves * mean[axis, VELOCITY]
            now, variance = later.covariances[model, axis], moves * was[VELOCITY, VELOCITY]
            later.means[model, axis, VELOCITY], now[VELOCITY, VELOCITY] = speed, variance + noise
            for i in range(2):
                later.means[model, axis, i] = mean[axis, i] + seconds * speed
                shared = moves * was[i, VELOCITY] + seconds * (variance + noise / 2)
                now[i, VELOCITY] = now[VELOCITY, i] = shared
                for j in range(2):
                    now[i, j] = was[i, j] + moves * seconds * (was[i, VELOCITY] + was[j, VELOCITY])
                    now[i, j] += seconds**2 * (variance + noise / 3)
                    now[i, j] += wander**2 * seconds * (1 + (i == j)) / 2
    return later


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
        for i in range(3):
            mean[i] += shared[i] / variance * surprise
            for j in range(3):
                covariance[i, j] -= shared[i] * shared[j] / variance
        if weigh:
            density = (1 + surprise**2 / variance / _TAILS) ** (-(_TAILS + 1) / 2)
            imm.weights[model] *= density / math.sqrt(variance)
    imm.weights[:] /= imm.weights.sum()
