"""Ultralytics' loss for YOLOv8, extended with ignore regions."""

# mypy: allow-untyped-calls

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits
from ultralytics.utils.loss import v8DetectionLoss
from ultralytics.utils.tal import make_anchors

from dro_edl_perception.arrays import BoolArray, FloatArray
from dro_edl_perception.detector.boxes import iou
from dro_edl_perception.detector.mirror import STRIDES
from dro_edl_perception.training.detector.dataset import TrainingImage


class Loss:
    """The detection loss, without a penalty for false positives in ignore regions."""

    def __init__(self, network: Any) -> None:
        # Finding an object at all matters more here than it does in Ultralytics' default of 0.5.
        network.args.cls = 1.5
        self._criterion: Any = v8DetectionLoss(network)

    def __call__(self, outputs: dict[str, Any], images: Sequence[TrainingImage]) -> Tensor:
        """The mean over `images`, which are of one size."""
        counted = torch.from_numpy(np.stack([_counted(each) for each in images]))[..., None]

        def class_loss(logits: Tensor, targets: Tensor) -> Tensor:
            losses = binary_cross_entropy_with_logits(logits, targets, reduction="none")
            return losses * (counted | (targets > 0))

        self._criterion.bce = class_loss
        precise = {**outputs, **{name: outputs[name].float() for name in ("boxes", "scores")}}
        precise["feats"] = [level.detach().float() for level in outputs["feats"]]
        parts: Tensor = self._criterion(precise, _targets(images))[0]
        return parts.sum() / len(images)

    @torch.no_grad()
    def scores(self, outputs: dict[str, Any], images: Sequence[TrainingImage]) -> list[FloatArray]:
        """For each image's objects, the best score of a box that finds each, or else 0."""
        levels = [level.float() for level in outputs["feats"]]
        centres, strides = make_anchors(levels, self._criterion.stride)
        best = []
        for image, sides, logits in zip(images, outputs["boxes"], outputs["scores"], strict=True):
            scores = logits[0].float().sigmoid()
            likely = scores > 0.05
            boxes = self._criterion.bbox_decode(centres[likely], sides.T[None, likely].float())[0]
            finds = iou(image.boxes, (boxes * strides[likely]).numpy()) >= 0.5
            best.append((finds * scores[likely].numpy()).max(axis=1, initial=0))
        return best


def _targets(images: Sequence[TrainingImage]) -> dict[str, Tensor]:
    """As Ultralytics takes them: centres and sizes, in shares of the image."""
    size = images[0].image.shape[1::-1]
    low, high = np.hsplit(np.concatenate([image.boxes for image in images]), 2)
    targets = {
        "batch_idx": np.repeat(range(len(images)), [len(each.boxes) for each in images]),
        "cls": np.zeros(len(low)),
        "bboxes": np.hstack([(low + high) / 2 / size, (high - low) / size]),
    }
    return {name: torch.from_numpy(values).float() for name, values in targets.items()}


def _counted(image: TrainingImage) -> BoolArray:
    """For each of the network's cells, whether a false positive there counts."""
    levels = []
    for stride in STRIDES:
        y, x = (np.arange(stride / 2, side, stride) for side in image.image.shape[:2])
        levels.append((_within(image.boxes, x, y) | ~_within(image.ignored, x, y)).ravel())
    return np.concatenate(levels)


def _within(boxes: FloatArray, x: FloatArray, y: FloatArray) -> BoolArray:
    left, top, right, bottom = boxes.T[..., None]
    inside: BoolArray = ((top < y) & (y < bottom)).T @ ((left < x) & (x < right))
    return inside
