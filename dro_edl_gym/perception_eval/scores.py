"""The errors and the beliefs of all the objects that count."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dro_edl_controllers.safety.rules import DrEdlCvar
from dro_edl_gym.perception_eval.matching import FrameMatches, LabelFilter
from dro_edl_perception import Estimate, Nig
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.box import Box, yaw_matrix
from dro_edl_perception.kitti import Label


class Score(NamedTuple):
    """One object that counts and was found."""

    frame: str
    label: Label
    estimate: Estimate
    error: FloatArray
    """(2,), as `centre_error` gives it."""


@dataclass
class ScoreSet:
    """Accumulates the scores of a folder, frame by frame."""

    label_filter: LabelFilter
    scores: list[Score] = field(default_factory=list)
    missed: list[Label] = field(default_factory=list)
    false_positives: int = 0
    frames: int = 0
    placeholders: int = 0
    """Labels without a 3D box."""
    filtered: int = 0
    """Labels with one, that the filter leaves out."""

    def add(self, frame: str, matches: FrameMatches) -> None:
        if not matches.labelled:
            return
        self.frames += 1
        for _, estimate, label in matches.detected:
            if label is None:
                self.false_positives += 1
            elif box := self._admit(label):
                self.scores.append(Score(frame, label, estimate, centre_error(estimate, box)))
        self.missed += [label for label in matches.missed if self._admit(label)]

    def _admit(self, label: Label) -> Box | None:
        if self.label_filter.counts(label):
            return label.box
        self.placeholders += label.box is None
        self.filtered += label.box is not None
        return None


def centre_error(estimate: Estimate, truth: Box) -> FloatArray:
    """(2,): how far the true centre is from γ along each of the estimate's axes [m]."""
    offset = np.array([truth.x - estimate.x, truth.y - estimate.y, 0.0])
    return np.asarray(np.abs(offset @ yaw_matrix(estimate.axis_angle))[:2])


def margins(scores: Sequence[Score], rule: DrEdlCvar) -> FloatArray:
    """(N, 2): each object's h [m]."""
    rows = [(each.estimate.lam, each.estimate.alpha, each.estimate.beta) for each in scores]
    lam, alpha, beta = np.reshape(rows, (-1, 3, 2)).swapaxes(0, 1)
    return rule.margin(Nig(0.0, lam, alpha, beta))


def needed_scales(scores: Sequence[Score], rule: DrEdlCvar) -> FloatArray:
    """(N,): the nonconformity scores, the factor on h at which ±h just holds each true centre.

    Up to 1 is covered.
    """
    errors = np.reshape([each.error for each in scores], (-1, 2))
    return np.asarray((errors / margins(scores, rule)).max(axis=1))
