"""YOLOv8 detectors, and the choice between them."""

import os
from pathlib import Path

from dro_edl_perception.detector.onnx_detector import OnnxDetector
from dro_edl_perception.detector.ultralytics_detector import UltralyticsDetector
from dro_edl_perception.errors import InputError, known_name

__all__ = ["OnnxDetector", "UltralyticsDetector", "load_detector"]


def load_detector(given: str | os.PathLike[str]) -> OnnxDetector | UltralyticsDetector | None:
    """The detector for "bundled", an `.onnx` or `.pt` file, or a name such as "yolov8n.pt".

    "labels" gives None: the boxes are then the caller's to supply.
    """
    if isinstance(given, str) and not any(sign in given for sign in "./\\"):
        try:
            name = known_name(given, ["bundled", "labels"], "detector")
        except InputError as error:
            raise InputError(f"{error} A model's name ends in .onnx or .pt.") from None
        return OnnxDetector() if name == "bundled" else None
    path = Path(os.path.expanduser(given))  # noqa: PTH111  # Path's raises for an unknown user.
    if path.suffix.casefold() == ".onnx":
        return OnnxDetector(path)
    if path.suffix.casefold() == ".pt":
        return UltralyticsDetector(path)
    raise InputError(f'{path}: this is no detector. Give an .onnx or .pt file, or "bundled".')
