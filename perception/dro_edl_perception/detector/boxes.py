"""IoU and non-maximum suppression, for 2D boxes as rows of left, top, right, bottom [pixels]."""

import numpy as np

from dro_edl_perception.arrays import FloatArray, Image
from dro_edl_perception.frame import Detection

THRESHOLD = 0.3
"""The default confidence threshold."""
_NMS_IOU = 0.5  # the overlap at which two boxes are of one object
_MAX_CANDIDATES = 3000


def areas(boxes: FloatArray) -> FloatArray:
    sides = (boxes[..., 2:] - boxes[..., :2]).clip(min=0)
    return np.asarray(sides[..., 0] * sides[..., 1])


def iou(first: FloatArray, second: FloatArray) -> FloatArray:
    """(N, M): the intersection over union of each pair.

    Examples:
        >>> iou(np.array([[0.0, 0, 2, 2]]), np.array([[0.0, 0, 2, 1], [5, 5, 6, 6]])).tolist()
        [[0.5, 0.0]]
    """
    low = np.maximum(first[:, None, :2], second[:, :2])
    high = np.minimum(first[:, None, 2:], second[:, 2:])
    intersection = areas(np.concatenate([low, high], axis=-1))
    union = areas(first)[:, None] + areas(second) - intersection
    return np.asarray(intersection / union.clip(min=1e-9))


def non_maximum_suppression(boxes: FloatArray, scores: FloatArray, image: Image) -> list[Detection]:
    """The best box of each object, clipped to `image`, by falling score.

    It is class-agnostic, or one vehicle would be both a car and a truck.
    """
    boxes = boxes[np.argsort(-scores, kind="stable")[:_MAX_CANDIDATES]]
    boxes = boxes.clip(0, np.tile(image.shape[1::-1], 2))
    boxes = boxes[areas(boxes) > 0]
    kept = []
    while len(boxes):
        kept.append(Detection(*boxes[0].tolist()))
        boxes = boxes[1:][iou(boxes[:1], boxes[1:])[0] < _NMS_IOU]
    return kept
