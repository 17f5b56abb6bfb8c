"""The faults that need no frame: which frames are lost, and how the reported pose drifts."""

import math

import numpy as np

from dro_edl_gym.world.conditions import Stream, uniform
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled, nonallocating

OUTAGE = 0.5
"""The correlation time of lost frames [s]."""
DRIFT = 5.0
"""The correlation time of the pose's error [s]."""
DRIFT_WAVES = 16
_OUTAGE_STREAM, _DRIFT_STREAM = int(Stream.OUTAGE), int(Stream.DRIFT)


@compiled
def is_lost(seed: int, share: float, steps: int, dt: float, was_lost: bool) -> bool:
    """Whether the frame after this many steps never arrives: a two-state Markov chain."""
    memory = math.exp(-dt / OUTAGE) if steps > 1 else 0.0
    return steps > 0 and uniform(seed, _OUTAGE_STREAM, steps) < share + memory * (was_lost - share)


@compiled
def drift_waves(seed: int, pose_noise: float) -> FloatArray:
    """Rows of a normally distributed rate [rad/s] and a phase. An exact pose has none."""
    waves = np.empty((DRIFT_WAVES if pose_noise else 0, 2))
    for k in range(len(waves)):
        size = math.sqrt(-2 * math.log(1 - uniform(seed, _DRIFT_STREAM, 3 * k)))
        waves[k, 0] = size * math.cos(math.tau * uniform(seed, _DRIFT_STREAM, 3 * k + 1)) / DRIFT
        waves[k, 1] = math.tau * uniform(seed, _DRIFT_STREAM, 3 * k + 2)
    return waves


@nonallocating
def drift_at(waves: FloatArray, pose_noise: float, time: float) -> complex:
    """The reported position less the true one, as x + iy in the world frame [m]."""
    total = 0j
    for k in range(len(waves)):
        angle = waves[k, 0] * time + waves[k, 1]
        total += complex(math.cos(angle), math.sin(angle))
    return total * (pose_noise / math.sqrt(DRIFT_WAVES))
