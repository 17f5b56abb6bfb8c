"""The trained evidential network, run on every detection of a frame."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dro_edl_perception.estimate import Estimate
from dro_edl_perception.estimator.calibration import Scales
from dro_edl_perception.estimator.frustum import INPUT_SHAPES, Frustum, ProjectedScan, cut_frustum
from dro_edl_perception.estimator.monocular_fallback import sparse_estimate
from dro_edl_perception.frame import Detection, SensorFrame
from dro_edl_perception.model_file import ModelFile
from dro_edl_perception.nig import Nig
from dro_edl_perception.validation.errors import InputError

KIND = "estimator"
OUTPUTS = ("gamma", "lam", "alpha", "beta")
"""Each has one value for each field of a `Box`, in the frustum's frame."""
_WEIGHTS = Path(__file__).parents[1] / "weights"
BUNDLED = {"evidential": _WEIGHTS / "estimator.onnx", "plain": _WEIGHTS / "plain.onnx"}


class EvidentialEstimator:
    """Turns 2D boxes into 3D boxes with a NIG per axis, in the manner of MEDL-U.

    `path` is a file made by `dro-edl train estimator`, or names a bundled one: "evidential", the
    default, or "plain", whose evidence does not answer to novelty.
    `model.metadata` tells how it was made, and `scales` what `dro-edl calibrate` stored with it.
    """

    def __init__(self, path: str | Path | None = None) -> None:
        self.path = BUNDLED["evidential"] if path is None else BUNDLED.get(str(path), Path(path))
        self.model = ModelFile(self.path, KIND)
        self.scales = Scales.of(self.model)
        inputs = {name: (1, *shape) for name, shape in INPUT_SHAPES.items()}
        outputs = dict.fromkeys(OUTPUTS, (1, 7))
        if (self.model.input_shapes, self.model.output_shapes) != (inputs, outputs):
            raise InputError(
                f"{self.path}: its inputs and outputs are not an estimator's. Give a file "
                "made by `dro-edl train estimator`."
            )

    def estimate(self, frame: SensorFrame, detections: Sequence[Detection]) -> list[Estimate]:
        """One estimate for each detection, in the LiDAR's frame. Axis 1 is the line of sight."""
        if len(detections) == 0:
            return []
        scan = ProjectedScan.of(frame)
        frustums = (cut_frustum(frame, scan, detection) for detection in detections)
        raw = (sparse_estimate(each) if each.is_sparse else self._infer(each) for each in frustums)
        return [self.scales.apply(estimate) for estimate in raw]

    def _infer(self, frustum: Frustum) -> Estimate:
        inputs = {name: value[None] for name, value in frustum.inputs().items()}
        outputs = np.concatenate(self.model.run(inputs, OUTPUTS), dtype=float)
        if not np.isfinite(outputs).all():
            raise InputError(f"{self.path}: its weights are damaged. Copy or train it again.")
        gamma, lam, alpha, beta = outputs
        x, y, z = frustum.to_lidar(gamma[:3]).tolist()
        half_length, half_width, half_height, heading = gamma[3:].tolist()
        belief = Nig(gamma, lam, alpha, beta)
        std = np.sqrt(belief.aleatoric + belief.epistemic).tolist()
        return Estimate(
            x=x,
            y=y,
            # A footprint is the same after half a turn, so no heading is off by more than π/2.
            heading=math.remainder(heading + frustum.bearing, math.pi),
            half_length=half_length,
            half_width=half_width,
            axis_angle=frustum.bearing,
            lam=(float(lam[0]), float(lam[1])),
            alpha=(float(alpha[0]), float(alpha[1])),
            beta=(float(beta[0]), float(beta[1])),
            shape_std=(std[3], std[4], min(std[6], math.pi / 2)),
            z=Nig(z, lam[2], alpha[2], beta[2]),
            half_height=half_height,
        )
