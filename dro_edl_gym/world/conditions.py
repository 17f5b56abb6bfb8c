"""What makes perception go wrong in an episode."""

import math
from dataclasses import dataclass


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
