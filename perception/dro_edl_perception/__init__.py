"""Evidential obstacle estimates from a camera and a LiDAR. Needs no simulator.

A `SensorFrame` goes through `detector` (2D boxes), `estimator` (3D boxes with NIG beliefs) and
`tracking` (beliefs over time). `lidar` finds the ground, the clusters and the free space of a scan.
`kitti` reads and writes recordings, and `training` fits the networks.
"""

import sys

from dro_edl_perception.estimate import OBSTACLE_COLUMNS, Estimate, Face, Perception
from dro_edl_perception.estimator.model import EvidentialEstimator
from dro_edl_perception.frame import Calibration, Detection, Detector, NamedDetection, SensorFrame
from dro_edl_perception.nig import Nig, Region
from dro_edl_perception.validation.errors import InputError, MissingExtraError

__all__ = [
    "OBSTACLE_COLUMNS",
    "Calibration",
    "Detection",
    "Detector",
    "Estimate",
    "EvidentialEstimator",
    "Face",
    "InputError",
    "MissingExtraError",
    "NamedDetection",
    "Nig",
    "Perception",
    "Region",
    "SensorFrame",
]

# Pickles that version 0.1 saved name their classes by the modules on the left.
for _old, _new in {
    "detection": "frame",
    "errors": "validation.errors",
    "scales": "estimator.calibration",
}.items():
    sys.modules[f"{__name__}.{_old}"] = sys.modules[f"{__name__}.{_new}"]
