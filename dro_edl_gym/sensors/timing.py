"""The faults that need no frame: which frames are lost, and how the reported pose drifts."""

import math

import numpy as np

from dro_edl_gym.world.conditions import Stream, stream
from dro_edl_gym.world.scene import Scene
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.compiled import compiled

OUTAGE = 0.5
"""The correlation time of lost frames [s]."""
DRIFT = 5.0
"""The correlation time of the pose's error [s]."""
DRIFT_WAVES = 16
_OUTAGE_STREAM = int(Stream.OUTAGE)
_STEADY = np.empty((0, 2))


@compiled
def uniform(seed: int, which: int, count: int) -> float:
    """Draw number `count` of a seed's stream `which`, in [0, 1), by SplitMix64's mixing."""
    bits = np.uint64(seed) * np.uint64(64) + np.uint64(which)
    for added in (np.uint64(1), np.uint64(count)):
        bits += added * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
    return float((bits >> np.uint64(11)) * 2.0**-53)


@compiled
def is_lost(seed: int, share: float, steps: int, dt: float, was_lost: bool) -> bool:
    """Whether the frame after this many steps never arrives: a two-state Markov chain."""
    memory = math.exp(-dt / OUTAGE) if steps > 1 else 0.0
    return steps > 0 and uniform(seed, _OUTAGE_STREAM, steps) < share + memory * (was_lost - share)


def drift_waves(scene: Scene) -> FloatArray:
    """Rows of a rate [rad/s] and a phase. There are none if the pose is exact."""
    if not scene.conditions.pose_noise:
        return _STEADY
    rng = stream(scene.appearance_seed, Stream.DRIFT)
    return np.array(
        [(rng.normal(0, 1 / DRIFT), rng.uniform(0, math.tau)) for _ in range(DRIFT_WAVES)]
    )


@compiled
def drift_at(waves: FloatArray, pose_noise: float, time: float) -> complex:
    """The reported position less the true one, as x + iy in the world frame [m]."""
    total = 0j
    for k in range(len(waves)):
        angle = waves[k, 0] * time + waves[k, 1]
        total += complex(math.cos(angle), math.sin(angle))
    return total * (pose_noise / math.sqrt(DRIFT_WAVES))
