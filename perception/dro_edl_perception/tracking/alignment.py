"""Online extrinsic calibration: by how much the LiDAR is turned, if the camera is not.

A histogram filter over the yaw and the pitch. Each 2D box votes for the turns that would put a
cluster of its width and height into it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.box import yaw_matrix
from dro_edl_perception.frame import Detection, SensorFrame
from dro_edl_perception.lidar.scan import Scan
from dro_edl_perception.tracking.box_fit import Returns

_GRID = np.radians(np.linspace(-4.5, 4.5, 61))
_SOUND, _TURNED = math.radians(0.2), math.radians(2.0)  # the prior's two standard deviations
_ODDS = 0.3  # that the LiDAR is turned at all
_ROLL = math.radians(1.5)  # which is not estimated, and shifts what lies to the side up or down
_EDGE, _BODY = math.radians(0.2), 0.12  # the noise of a box's edge [rad], and of a body's [m]
_CHANCE = 0.01  # of a vote, where no cluster speaks for a turn
_MEMORY, _WEIGHT = 0.9, 0.5  # Successive frames share their errors, so evidence is bounded.
_SQUARES = _GRID[:, None] ** 2 + _GRID**2
_PRIORS = np.array(
    [
        odds / std**2 * np.exp(-_SQUARES / (2 * std**2))
        for odds, std in ((1.0, _SOUND), (_ODDS, _TURNED))
    ]
)


class Alignment:
    """Its prior is a mixture of a sound LiDAR and a turned one, so a small bias is left alone."""

    def __init__(self) -> None:
        self._votes = np.zeros(_SQUARES.shape)
        self._decide()

    def aligned(self, frame: SensorFrame) -> SensorFrame:
        """The frame with its scan turned back."""
        if not (self.yaw or self.pitch):
            return frame
        cos, sin, turn = math.cos(self.pitch), math.sin(self.pitch), np.eye(4, dtype=np.float32)
        turn[:3, :3] = yaw_matrix(self.yaw) @ [(cos, 0, -sin), (0, 1, 0), (sin, 0, cos)]
        return replace(frame, points=frame.points @ turn.T)

    def update(
        self,
        frame: SensorFrame,
        detections: Sequence[Detection],
        scan: Scan,
        objects: Sequence[Returns],
    ) -> None:
        """Compare the boxes that the image does not cut off with the objects' returns."""
        height, width = frame.image.shape[:2]
        boxes = np.reshape([(e.left, e.top, e.right, e.bottom) for e in detections], (-1, 4))
        boxes = boxes[(boxes[:, 0] > 1) & (boxes[:, 2] < width - 1) & (boxes[:, 3] < height - 1)]
        if not (len(boxes) and objects):
            return
        # Each object's left end, right end and nearest point, on the ground.
        marks = scan.sensor + np.array([each.marks for each in objects]).ravel()
        pixels, depths = frame.calibration.project(scan.in_lidar_frame(marks))
        (focal, _, middle), depth = frame.calibration.projection[0, :3], depths[2::3].clip(1e-3)
        own = np.arctan((middle - pixels[:, 0].reshape(-1, 3)[:, :2]) / focal)
        seen = np.arctan((middle - boxes[:, None, ::2]) / focal)
        turns, bearing = seen - own, own.mean(axis=1)
        yaws, mismatch = turns.mean(axis=2), (turns[..., 0] - turns[..., 1]) / 2
        pitches = (pixels[2::3, 1] - boxes[:, 3:]) / focal
        tops = np.array([each.top for each in objects])
        taller = (boxes[:, 3:] - boxes[:, 1:2]) * depth / focal - tops
        noise = np.hypot(_EDGE, _BODY / depth)
        alike = (depth > 3) & (np.abs(taller - 0.25) < np.where(tops > 1.9, 2.0, 0.6))
        alike &= np.maximum(np.abs(yaws), np.abs(pitches)) < _GRID[-1]
        alike &= np.abs(mismatch) < 2 * noise
        # The box's foot is that of a corner, which may lie well in front of the nearest return.
        slant = np.sqrt(noise**2 + (_ROLL * bearing) ** 2 + (scan.rays.eye / 2 / depth**2) ** 2)
        if not alike.any():
            return
        self._votes *= _MEMORY
        for box in np.flatnonzero(alike.any(axis=1)):
            pairs = alike[box]
            spread = np.hypot(noise, mismatch[box])[pairs]
            votes = _bell(yaws[box, pairs], spread).T @ _bell(pitches[box, pairs], slant[pairs])
            self._votes += _WEIGHT * np.log(votes + _CHANCE)
        self._decide()

    def _decide(self) -> None:
        sound, turned = _PRIORS * np.exp(self._votes - self._votes.max())
        turned, sound = turned / (total := (sound + turned).sum()), sound / total
        yaw, pitch = float(turned.sum(axis=1) @ _GRID), float(turned.sum(axis=0) @ _GRID)
        self.yaw, self.pitch = (yaw, pitch) if math.hypot(yaw, pitch) > _SOUND else (0.0, 0.0)
        """The correction, to the left and upwards [rad]."""
        posterior = (sound + turned).sum(axis=1)
        self.doubt = math.sqrt(posterior @ (_GRID - self.yaw) ** 2 / posterior.sum())
        """The root mean square of the yaw that is left [rad]."""


def _bell(means: FloatArray, stds: FloatArray) -> FloatArray:
    bells: FloatArray = np.exp(-0.5 * ((_GRID - means[:, None]) / stds[:, None]) ** 2)
    return bells
