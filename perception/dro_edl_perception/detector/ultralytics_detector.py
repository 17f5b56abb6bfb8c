"""Any Ultralytics model, run by Ultralytics."""

from pathlib import Path
from typing import Any

import numpy as np

from dro_edl_perception.detector.boxes import THRESHOLD, one_box_each
from dro_edl_perception.detector.classes import is_coco, obstacle_classes
from dro_edl_perception.detector.images import as_rgb, native_side
from dro_edl_perception.detector.offline import ultralytics_offline
from dro_edl_perception.frame import Detection, SensorFrame
from dro_edl_perception.validation.errors import InputError, suggestion


class UltralyticsDetector:
    """A detector that runs a `.pt` model in Ultralytics. It can be pickled.

    Such a file can run code: give only one that you trust. A model trained on COCO gets an image
    of up to 1920 pixels unshrunk. Any other gets it at the size that it was trained at.

    Args:
        path: A file, or the name of one of Ultralytics' own models, such as "yolov8n.pt", which it
            downloads into the working folder once.
        threshold: The confidence that a box must exceed, from 0 to 1.

    Raises:
        InputError: If the file is missing or damaged, or the model gives no 2D boxes.
        MissingExtraError: If the `train` extra is not installed.
    """

    def __init__(self, path: str | Path, threshold: float = THRESHOLD) -> None:
        self.threshold = threshold
        """The confidence that a box must exceed."""
        with ultralytics_offline():
            self._model = _load(Path(path))
        self.path = Path(self._model.ckpt_path).absolute()
        """The model's file, as an absolute path."""
        self._classes = obstacle_classes(self._model.names)

    def detect(self, frame: SensorFrame) -> list[Detection]:
        """Find the obstacles in a frame's image.

        Args:
            frame: Its image is uint8 of any size, in grey, RGB or RGBA. Its scan serves only to
                tell a rider from someone who walks behind a bike.

        Returns:
            One box for each obstacle, in the pixels of `frame.image`, the most confident first.

        Raises:
            InputError: If the array is no image.
        """
        import torch

        image = as_rgb(frame.image)
        size = self._model.overrides.get("imgsz", 640)
        if is_coco(self._model.names):
            size = native_side(image, int(np.max(size)))
        threads = torch.get_num_threads()
        try:
            (result,) = self._model.predict(
                np.ascontiguousarray(image[..., ::-1]),  # Ultralytics reads arrays as BGR.
                imgsz=size,
                conf=self.threshold,
                classes=self._classes,
                save=False,
                verbose=False,
            )
        finally:
            torch.set_num_threads(threads)  # Its first prediction takes most of the cores.
        found = result.boxes.cpu().numpy()
        names = [result.names[int(index)] for index in found.cls]
        return one_box_each(found.xyxy, found.conf, names, frame)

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
