"""Split-conformal calibration: the scales at which ±h holds the true centre with probability η."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from dro_edl_controllers.safety.rules import DrEdlCvar
from dro_edl_gym.dataset.provenance import noted_command
from dro_edl_gym.perception_eval.scores import Score, needed_scales
from dro_edl_perception import InputError
from dro_edl_perception.estimator.calibration import (
    MAX_SCALE,
    MIN_SCALE,
    Scales,
    conformal_bound,
    groups_needed,
)
from dro_edl_perception.model_file import ModelFile


class ScaleFit(NamedTuple):
    """The scale of the network's estimates, or of the monocular fallback's (`sparse`)."""

    scale: float | None
    """None where there are too few frames."""
    objects: int
    frames: int


class Calibrated(NamedTuple):
    """Both scales."""

    network: ScaleFit
    sparse: ScaleFit

    @property
    def scales(self) -> Scales:
        return Scales(self.network.scale or 1.0, self.sparse.scale or 1.0)


def calibrate(scores: Sequence[Score], rule: DrEdlCvar, folder: Path) -> Calibrated:
    """`scores` are those of an estimator without scales, on `folder`.

    Sparse estimates are fitted apart. Pooled, their wide margins would hide the network's
    misses, and the network's scale would stretch them to no purpose.
    """
    network, sparse = (
        _fit([each for each in scores if each.estimate.sparse == wanted], rule, folder)
        for wanted in (False, True)
    )
    if network.scale is None:
        raise InputError(
            f"{folder}: --eta {rule.eta} needs at least {groups_needed(rule.eta):,} frames with an "
            f"object that counts (selected, with a 3D box, detected and hit by the LiDAR), but "
            f"there are {network.frames:,}. Add frames, select more objects or lower --eta."
        )
    return Calibrated(network, sparse)


def require_held_out(folder: Path, model: ModelFile) -> None:
    """Refuse a recording of the very scenes that `model` was trained on."""
    recorded, trained = noted_command(folder), model.metadata.get("dataset_command")
    if recorded and trained and _scenes(recorded) == _scenes(trained):
        raise InputError(
            f"{folder}: --seed: it was recorded like the training data of {model.path.name}, so "
            "it is not held out. Record a folder with another --seed."
        )


def _scenes(command: str) -> str:
    """What decides a recording's frames: not how many there are, or where."""
    return re.sub(r" --frames \d+| --out .*", "", command)


def _fit(scores: Sequence[Score], rule: DrEdlCvar, folder: Path) -> ScaleFit:
    frames: dict[str, list[float]] = defaultdict(list)
    for score, needed in zip(scores, needed_scales(scores, rule).tolist(), strict=True):
        frames[score.frame].append(needed)
    if len(frames) < groups_needed(rule.eta):
        return ScaleFit(None, len(scores), len(frames))
    bound = conformal_bound(frames.values(), rule.eta)
    if bound > MAX_SCALE:
        raise InputError(
            f"{folder}: label_2/: the margins would have to grow {bound:,.0f} times, and the limit "
            f"is {MAX_SCALE:,.0f}. Check the labels' units, and calib/."
        )
    # Rounding up keeps the guarantee, and the printed number is the stored one.
    return ScaleFit(max(math.ceil(1000 * bound) / 1000, MIN_SCALE), len(scores), len(frames))
