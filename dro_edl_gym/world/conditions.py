"""What makes perception go wrong in an episode."""

import math
from dataclasses import dataclass
from enum import IntEnum, auto

import numpy as np

from dro_edl_perception.compiled import compiled


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """The weather and the sensors' faults. The defaults are a clear day with sound sensors."""

    fog: float = math.inf
    """The visibility, at which 5% of the light gets through [m]."""
    rain: float = 0.0
    """In mm/h."""
    snow: float = 0.0
    """In mm/h of water."""
    light: float = 1.0
    """The share of daylight."""
    lens_dirt: float = 0.0
    """The share of the image that is covered."""
    beams_lost: float = 0.0
    """The share of the LiDAR's beams that are dead."""
    returns_lost: float = 0.0
    """The share of the returns from obstacles that are lost."""
    misalignment_deg: float = 0.0
    """The angle by which the LiDAR is turned from where its calibration says."""
    latency: float = 0.0
    """By which each frame arrives late [s]."""
    frames_lost: float = 0.0
    """The share of the frames that never arrive."""
    pose_noise: float = 0.0
    """The root mean square distance between the ego's reported and true positions [m]."""
    artefacts: bool = False
    """Whether the scan has the flaws of a real one."""


CLEAR = Conditions()
FRAMES_LOST, POSE_NOISE = map(list(vars(CLEAR)).index, ("frames_lost", "pose_noise"))
"""Their places among the fields, as compiled code takes them."""


class Stream(IntEnum):
    """The independent random streams of a scene's `appearance_seed`. New ones go at the end.

    The scenery has 0 and 1. Nothing drawn from these changes the scene that a seed draws.
    """

    SKY = 2
    LIDAR_NOISE = auto()
    CAMERA_NOISE = auto()
    START_SPEED = auto()
    SEVERITIES = auto()
    PARTICLES = auto()
    WEATHER = auto()
    DIRT = auto()
    BEAMS = auto()
    RETURNS = auto()
    MISALIGNMENT = auto()
    OUTAGE = auto()
    DRIFT = auto()
    CLUTTER = auto()
    ARTEFACTS = auto()
    USER = auto()
    SURROGATE = auto()


def stream(seed: int, which: Stream, step: int = 0) -> np.random.Generator:
    """The generator of one stream, for one step or for the whole episode."""
    return np.random.default_rng([seed, int(which), step])


@compiled
def uniform(seed: int, which: int, count: int) -> float:
    """Draw number `count` of a seed's stream `which`, in [0, 1), for compiled code: SplitMix64."""
    bits = np.uint64(seed) * np.uint64(64) + np.uint64(which)
    for added in (np.uint64(1), np.uint64(count)):
        bits += added * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
    return float((bits >> np.uint64(11)) * 2.0**-53)
