"""What makes perception go wrong in an episode."""

import math
from dataclasses import dataclass
from enum import IntEnum, auto

import numpy as np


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
