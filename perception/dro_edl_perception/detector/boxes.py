"""Rows of left, top, right, bottom [pixels]."""

import numpy as np

from dro_edl_perception.arrays import FloatArray, Image
from dro_edl_perception.frame import Detection

THRESHOLD = 0.3
"""The score that a box needs, unless the user gives another."""
_SAME_OBJECT = 0.5  # intersection over union
_MAX_CANDIDATES = 3000


def areas(boxes: FloatArray) -> FloatArray:
    sides = (boxes[..., 2:] - boxes[..., :2]).clip(min=0)
    return np.asarray(sides[..., 0] * sides[..., 1])


def iou(first: FloatArray, second: FloatArray) -> FloatArray:
    """(N, M): the intersection over union of each pair.

    >>> iou(np.array([[0.0, 0, 2, 2]]), np.array([[0.0, 0, 2, 1], [5, 5, 6, 6]])).tolist()
    [[0.5, 0.0]]
    """
    low = np.maximum(first[:, None, :2], second[:, :2])
    high = np.minimum(first[:, None, 2:], second[:, 2:])
    shared = areas(np.concatenate([low, high], axis=-1))
    union = areas(first)[:, None] + areas(second) - shared
    return np.asarray(shared / union.clip(min=1e-9))


def detections(boxes: FloatArray, scores: FloatArray, image: Image) -> list[Detection]:
    """The best box of each object within `image`, best first: non-maximum suppression.

    Classes play no part, or one vehicle would be both a car and a truck.
    """
    boxes = boxes[np.argsort(-scores, kind="stable")[:_MAX_CANDIDATES]]
    boxes = boxes.clip(0, np.tile(image.shape[1::-1], 2))
    boxes = boxes[areas(boxes) > 0]
    kept = []
    while len(boxes):
        kept.append(Detection(*boxes[0].tolist()))
        boxes = boxes[1:][iou(boxes[:1], boxes[1:])[0] < _SAME_OBJECT]
    return kept
