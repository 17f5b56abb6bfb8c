"""The trained evidential network, run on every detection of a frame."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dro_edl_perception.axes import in_file_axes, in_our_axes, lidar_axes
from dro_edl_perception.estimate import Estimate
from dro_edl_perception.estimator.calibration import Scales
from dro_edl_perception.estimator.frustum import INPUT_SHAPES, Frustum, ProjectedScan, cut_frustum
from dro_edl_perception.estimator.grounding import grounded
from dro_edl_perception.estimator.monocular_fallback import monocular_estimate
from dro_edl_perception.frame import Detection, SensorFrame
from dro_edl_perception.model_file import ModelFile
from dro_edl_perception.nig import Nig
from dro_edl_perception.validation.errors import InputError

KIND = "estimator"
OUTPUTS = ("gamma", "lam", "alpha", "beta")
"""Each has one value for each field of a `Box`, in the frustum's frame."""
_WEIGHTS = Path(__file__).parents[1] / "weights"
BUNDLED = {
    "evidential": _WEIGHTS / "estimator.onnx",
    "plain": _WEIGHTS / "plain.onnx",
    "robust": _WEIGHTS / "robust.onnx",
}


class EvidentialEstimator:
    """Deep evidential regression from 2D boxes to 3D boxes with a NIG per axis, after MEDL-U.

    It runs in ONNX Runtime on one thread, needs no torch, and can be pickled. See
    docs/method/perception.md.

    Args:
        path: A file made by `dro-edl train estimator` or `dro-edl calibrate`, or the name of a
            bundled model: "evidential", the default, which knows only cars; "plain", which has no
            out-of-distribution scaling; or "robust", which knows seven kinds and bad weather.

    Raises:
        InputError: If the file is missing, damaged, too new or no estimator.
    """

    def __init__(self, path: str | Path | None = None) -> None:
        self.path = BUNDLED["evidential"] if path is None else BUNDLED.get(str(path), Path(path))
        """The model's file."""
        self.model = ModelFile(self.path, KIND)
        """The loaded file. `model.metadata` tells how it was made, and `model.sha256` its hash."""
        self.scales = Scales.of(self.model)
        """The `scale` and `sparse_scale` that `dro-edl calibrate` stored, or 1 for both."""
        inputs = {name: (1, *shape) for name, shape in INPUT_SHAPES.items()}
        outputs = dict.fromkeys(OUTPUTS, (1, 7))
        if (self.model.input_shapes, self.model.output_shapes) != (inputs, outputs):
            raise InputError(
                f"{self.path}: its inputs and outputs are not an estimator's. Give a file "
                "made by `dro-edl train estimator`."
            )

    def estimate(self, frame: SensorFrame, detections: Sequence[Detection]) -> list[Estimate]:
        """Estimate the 3D box of each detection.

        A detection with under 5 LiDAR points, or outside the image, is never dropped. It gets the
        wide belief of the monocular fallback, marked `sparse`. A box that the scan shows to stop
        short of the ground, such as a rider's without the bike, is first extended down to it.

        Args:
            frame: The image, the scan and their calibration.
            detections: 2D boxes in the frame's image.

        Returns:
            One estimate for each detection, in order and in the LiDAR's frame. Axis 1 is the
                camera's line of sight, the heading is known modulo π, and the speed is 0. Where
                the LiDAR's z does not point up, they have x forward and y left instead.

        Raises:
            InputError: If a box is not finite, or the weights are damaged.
        """
        if len(detections) == 0:
            return []
        axes = lidar_axes(frame.calibration)
        frame = in_our_axes(frame, axes)
        scan = ProjectedScan.of(frame)
        frustums = (_whole_frustum(frame, scan, detection) for detection in detections)
        raw = (
            monocular_estimate(each) if each.is_sparse else self._infer(each) for each in frustums
        )
        return [in_file_axes(self.scales.apply(estimate), axes) for estimate in raw]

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


def _whole_frustum(frame: SensorFrame, scan: ProjectedScan, detection: Detection) -> Frustum:
    frustum = cut_frustum(frame, scan, detection)
    whole = grounded(detection, frustum, scan, frame.calibration)
    return frustum if whole is None else cut_frustum(frame, scan, whole)
