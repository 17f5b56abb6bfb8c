"""2D object detection: in ONNX Runtime, Ultralytics or `transformers`, and the choice of one."""

import os
from pathlib import Path

from dro_edl_perception.detector.hugging_face import PREFIX, HuggingFaceDetector, names_hugging_face
from dro_edl_perception.detector.onnx_detector import OnnxDetector
from dro_edl_perception.detector.ultralytics_detector import UltralyticsDetector
from dro_edl_perception.frame import Detection, Detector, SensorFrame
from dro_edl_perception.validation.errors import InputError, known_name

__all__ = ["HuggingFaceDetector", "OnnxDetector", "UltralyticsDetector", "load_detector"]


class _Blind:
    """Detects nothing, which leaves only the tracker's LiDAR-only fallback detector."""

    def detect(self, frame: SensorFrame) -> list[Detection]:
        return []


def load_detector(given: str | os.PathLike[str], *, mirror: bool = True) -> Detector | None:
    """Build the detector that a value of `detector=` or `--detector` names.

    Args:
        given: "bundled"; "blind", which finds nothing; "labels"; an `.onnx` or `.pt` file; the
            name of one of Ultralytics' models, such as "yolov8n.pt"; or "hf:" and a Hugging Face
            model's name or folder, such as "hf:facebook/detr-resnet-50".
        mirror: Whether an `OnnxDetector` uses test-time mirror augmentation.

    Returns:
        The detector, or None for "labels", where the caller supplies the boxes.

    Raises:
        InputError: If the name is unknown, or the file is missing or is no detector.
        MissingExtraError: If a `.pt` model is given without the `train` extra, or a Hugging Face
            model without `hf`.
    """
    if names_hugging_face(given):
        return HuggingFaceDetector(str(given).strip()[len(PREFIX) :])
    if isinstance(given, str) and not any(sign in given for sign in "./\\"):
        try:
            name = known_name(given, ["bundled", "labels", "blind"], "detector")
        except InputError as error:
            raise InputError(
                f"{error} A model's name ends in .onnx or .pt, or starts with hf:."
            ) from None
        if name == "blind":
            return _Blind()
        return OnnxDetector(mirror=mirror) if name == "bundled" else None
    path = Path(os.path.expanduser(given))  # noqa: PTH111  # Path's raises for an unknown user.
    if path.suffix.casefold() == ".onnx":
        return OnnxDetector(path, mirror=mirror)
    if path.suffix.casefold() == ".pt":
        return UltralyticsDetector(path)
    raise InputError(
        f"{path}: this is no detector. Give an .onnx or .pt file, hf:NAME for a Hugging Face model "
        'or its folder, or "bundled".'
    )
