"""IoU and non-maximum suppression, for 2D boxes as rows of left, top, right, bottom [pixels]."""

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np

from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.detector.classes import PERSONS, TWO_WHEELERS
from dro_edl_perception.detector.riders import merge_riders
from dro_edl_perception.frame import Detection, NamedDetection, SensorFrame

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


def one_box_each(
    boxes: FloatArray, scores: FloatArray, names: Sequence[str], frame: SensorFrame
) -> list[Detection]:
    """The best box of each object, clipped to the image, by falling score.

    `names` are the boxes' classes. Suppression is class-agnostic, or one vehicle would be both a
    car and a truck. Riders are joined with their bikes first, or one would suppress the other.
    """
    order = np.argsort(-scores, kind="stable")[:_MAX_CANDIDATES]
    boxes = boxes.clip(0, np.tile(np.shape(frame.image)[1::-1], 2))
    order = order[areas(boxes[order]) > 0]
    folded = [names[index].casefold() for index in order]
    parts = np.array([(name in PERSONS) + 2 * (name in TWO_WHEELERS) for name in folded])
    boxes = boxes[order]
    if 1 in parts and 2 in parts:
        groups = (np.flatnonzero(parts == part) for part in range(3))
        kept = sorted(group[index] for group in groups for index in _suppress(boxes[group]))
        named = [NamedDetection(*[*boxes[index].tolist(), folded[index]]) for index in kept]
        boxes = np.array([astuple(box)[:4] for box in merge_riders(named, frame)])
    return [Detection(*boxes[index].tolist()) for index in _suppress(boxes)]


def _suppress(boxes: FloatArray) -> list[int]:
    """Non-maximum suppression: which to keep of boxes that come best first."""
    left, kept = np.arange(len(boxes)), []
    while len(left):
        kept.append(int(left[0]))
        left = left[1:][iou(boxes[left[:1]], boxes[left[1:]])[0] < _NMS_IOU]
    return kept
