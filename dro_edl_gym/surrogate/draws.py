"""Evaluates the surrogate's networks, and draws the noise round their means."""

import math

import numpy as np

from dro_edl_gym.surrogate.layout import SCORES
from dro_edl_gym.surrogate.model import (
    BIAS,
    HIDDEN,
    HIGHEST,
    LOWEST,
    MIXING,
    QUANTILES,
    TIME,
    WIDTH,
)
from dro_edl_gym.world.conditions import Stream, uniform
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import inlined, nonallocating

_STREAM = int(Stream.SURROGATE)


@nonallocating
def evaluate(network: FloatArray, values: FloatArray) -> None:
    """From the inputs in the first row of `values` to the outputs in its fourth.

    An input is clipped to the range that was fitted, so nothing is extrapolated.
    """
    for k in range(WIDTH):
        values[0, k] = min(max(values[0, k], network[0, LOWEST, k]), network[0, HIGHEST, k])
    for layer in range(3):
        inputs, outputs, weights = values[layer], values[layer + 1], network[layer]
        for k in range(WIDTH):
            outputs[k] = weights[BIAS, k]
        # Four rows at a time, and no branch, so that it runs in vector registers.
        for row in range(0, HIDDEN if layer else WIDTH, 4):
            a, b, c, d = inputs[row], inputs[row + 1], inputs[row + 2], inputs[row + 3]
            first, second, third, fourth = (
                weights[row],
                weights[row + 1],
                weights[row + 2],
                weights[row + 3],
            )
            for k in range(len(outputs)):
                outputs[k] += a * first[k] + b * second[k] + c * third[k] + d * fourth[k]
        for k in range(HIDDEN * (layer < 2)):
            outputs[k] = max(outputs[k], np.float32(0))


@inlined
def chance(dice: FloatArray) -> float:
    """The next number in [0, 1). `dice` holds the episode's seed, and the count of its draws."""
    dice[1] += 1
    return uniform(int(dice[0]), _STREAM, int(dice[1]))


@nonallocating
def wander(
    noise: FloatArray, scores: FloatArray, seconds: float, dice: FloatArray, gains: FloatArray
) -> None:
    """Advance the channels' normal `scores`, each a first-order autoregression.

    After infinite `seconds` they are drawn afresh. There is an even number of them. `gains` is
    room to work in.
    """
    for k in range(len(noise)):
        memory = math.exp(-seconds / noise[k, TIME])
        scores[k], gains[k] = memory * scores[k], math.sqrt(1 - memory**2)
    for first in range(0, len(noise), 2):
        x, y = _normal_pair(dice)
        for k in range(first, len(noise)):
            scores[k] += gains[k] * (
                noise[k, MIXING + first] * x + noise[k, MIXING + first + 1] * y
            )


@inlined
def _normal_pair(dice: FloatArray) -> tuple[float, float]:
    """By Marsaglia's polar method."""
    x, y, square = 0.0, 0.0, 0.0
    while not 0 < square < 1:
        x, y = 2 * chance(dice) - 1, 2 * chance(dice) - 1
        square = x * x + y * y
    scale = math.sqrt(-2 * math.log(square) / square)
    return x * scale, y * scale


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
