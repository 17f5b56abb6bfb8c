"""Any Ultralytics model, run by Ultralytics."""

from pathlib import Path
from typing import Any

import numpy as np

from dro_edl_perception.detector.boxes import THRESHOLD, detections
from dro_edl_perception.detector.classes import obstacle_classes
from dro_edl_perception.detector.images import as_rgb
from dro_edl_perception.detector.offline import ultralytics_offline
from dro_edl_perception.frame import Detection, SensorFrame
from dro_edl_perception.validation.errors import InputError, suggestion


class UltralyticsDetector:
    """Finds obstacles with a `.pt` model. Such a file can run code: give only one that you trust.

    `path` is a file, or the name of one of Ultralytics' own, such as "yolov8n.pt", which it
    downloads into the working folder once. A box needs a score above `threshold`.
    """

    def __init__(self, path: str | Path, threshold: float = THRESHOLD) -> None:
        self.threshold = threshold
        with ultralytics_offline():
            self._model = _load(Path(path))
        self.path = Path(self._model.ckpt_path).absolute()
        self._classes = obstacle_classes(self._model.names)

    def detect(self, frame: SensorFrame) -> list[Detection]:
        """One box for each obstacle, the surest first."""
        import torch

        image = as_rgb(frame.image)
        threads = torch.get_num_threads()
        try:
            (result,) = self._model.predict(
                np.ascontiguousarray(image[..., ::-1]),  # Ultralytics reads arrays as BGR.
                conf=self.threshold,
                classes=self._classes,
                save=False,
                verbose=False,
            )
        finally:
            torch.set_num_threads(threads)  # Its first prediction takes most of the cores.
        found = result.boxes.cpu().numpy()
        return detections(found.xyxy, found.conf, image)

    def __reduce__(self) -> tuple[type, tuple[Path, float]]:
        # A pickled model would import Ultralytics in another process with nothing switched off.
        return type(self), (self.path, self.threshold)


def _load(path: Path) -> Any:
    from ultralytics.models.yolo.model import YOLO
    from ultralytics.utils.downloads import GITHUB_ASSETS_NAMES

    present = path.is_file()
    # For a name that it does not know, Ultralytics would ask GitHub.
    if not present and str(path) not in GITHUB_ASSETS_NAMES:
        close = suggestion(str(path), GITHUB_ASSETS_NAMES)
        hint = close if close.endswith("?") else 'Check the path, or give a name like "yolov8n.pt".'
        raise InputError(f"{path}: no such file. {hint}")
    try:
        # Under its bare name, a damaged file would be deleted and downloaded again.
        model: Any = YOLO(path.absolute() if present else path)
    except Exception as error:  # What torch raises depends on where the damage is.
        if not path.is_file():
            raise InputError(
                f"{path}: Ultralytics could not download it. Copy the file into this folder."
            ) from error
        raise InputError(
            f"{path}: the file is cut off, or is no model that this Ultralytics reads. Copy it "
            "again, or upgrade Ultralytics."
        ) from error
    if model.task not in ("detect", "segment", "pose"):
        raise InputError(
            f'{path}: task: a "{model.task}" model gives no 2D boxes. Give a detector.'
        )
    return model
