"""The 2D box of a label that has only a 3D one."""

import itertools
from dataclasses import astuple

import numpy as np

from dro_edl_perception.box import Box, yaw_matrix
from dro_edl_perception.frame import Calibration, Detection

_CORNERS = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))
_NEAR = 0.1  # [m] in front of the camera, where a box that reaches behind it is cut


def project_box(box: Box, calibration: Calibration) -> Detection:
    """Round the part of `box` in front of the camera, and empty if there is none."""
    corners = (_CORNERS * box.half_size) @ yaw_matrix(box.heading).T + box.centre
    depths = calibration.project(corners)[1]
    front, behind = corners[depths >= _NEAR, None], corners[depths < _NEAR]
    if not len(front):
        return Detection(0.0, 0.0, 0.0, 0.0)
    # The box is convex, so its diagonals cross the near plane within the cut of its edges.
    ahead = depths[depths >= _NEAR, None]
    shares = (ahead - _NEAR) / (ahead - depths[depths < _NEAR])
    cuts = front + shares[..., None] * (behind - front)
    pixels = calibration.project(np.vstack([front[:, 0], cuts.reshape(-1, 3)]))[0]
    return Detection(*pixels.min(axis=0).tolist(), *pixels.max(axis=0).tolist())


def intersection(one: Detection, other: Detection) -> Detection:
    """It has no `area` if the two are apart."""
    left, top, right, bottom = zip(astuple(one), astuple(other), strict=True)
    return Detection(max(left), max(top), min(right), min(bottom))


def area(box: Detection) -> float:
    return max(box.right - box.left, 0.0) * max(box.bottom - box.top, 0.0)
