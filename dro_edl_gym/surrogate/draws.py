"""Evaluates the surrogate's networks, and draws the noise round their means."""

import math

import numpy as np

from dro_edl_gym.sensors.timing import uniform
from dro_edl_gym.surrogate.layout import SCORES
from dro_edl_gym.surrogate.model import (
    BIAS,
    HIGHEST,
    LOWEST,
    MIXING,
    QUANTILES,
    TIME,
    WIDTH,
)
from dro_edl_gym.world.conditions import Stream
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled, inlined

_STREAM = int(Stream.SURROGATE)


@compiled
def evaluate(network: FloatArray, values: FloatArray) -> None:
    """From the inputs in the first row of `values` to the outputs in its fourth.

    An input is clipped to the range that was fitted, so nothing is extrapolated.
    """
    for k in range(WIDTH):
        values[0, k] = min(max(values[0, k], network[0, LOWEST, k]), network[0, HIGHEST, k])
    for layer in range(3):
        outputs, weights = values[layer + 1], network[layer]
        for k in range(WIDTH):
            outputs[k] = weights[BIAS, k]
        for row in range(WIDTH):
            value = values[layer, row]
            if value > 0 or (value < 0 and layer == 0):  # ReLU
                for k in range(len(outputs)):
                    outputs[k] += value * weights[row, k]


@inlined
def chance(dice: FloatArray) -> float:
    """The next number in [0, 1). `dice` holds the episode's seed, and the count of its draws."""
    dice[1] += 1
    return uniform(int(dice[0]), _STREAM, int(dice[1]))


@compiled
def wander(noise: FloatArray, scores: FloatArray, seconds: float, dice: FloatArray) -> None:
    """Advance the channels' normal `scores`, each a first-order autoregression.

    After infinite `seconds` they are drawn afresh. There is an even number of them.
    """
    white = np.empty(len(noise))
    for k in range(0, len(noise), 2):
        size, angle = math.sqrt(-2 * math.log(1 - chance(dice))), math.tau * chance(dice)
        white[k], white[k + 1] = size * math.cos(angle), size * math.sin(angle)
    for k in range(len(noise)):
        shock, memory = 0.0, math.exp(-seconds / noise[k, TIME])
        for other in range(k + 1):
            shock += noise[k, MIXING + other] * white[other]
        scores[k] = memory * scores[k] + math.sqrt(1 - memory**2) * shock


@inlined
def residual(noise: FloatArray, channel: int, score: float) -> float:
    """The recorded residual that has the rank of this normal score: a Gaussian copula."""
    place = (score - SCORES[0]) / (SCORES[1] - SCORES[0])
    place = min(max(place, 0.0), len(SCORES) - 1.000001)
    below, above = (
        noise[channel, QUANTILES + int(place)],
        noise[channel, QUANTILES + int(place) + 1],
    )
    return float(below + (place - int(place)) * (above - below))
