"""A YOLOv8 network in ONNX Runtime."""

import ast
import math
from pathlib import Path
from typing import Any

import numpy as np

from dro_edl_perception.arrays import FloatArray, Image
from dro_edl_perception.detector.boxes import THRESHOLD, one_box_each
from dro_edl_perception.detector.classes import is_coco, obstacle_classes
from dro_edl_perception.detector.images import PADDING, as_rgb, native_side, scaled
from dro_edl_perception.detector.mirror import merge_mirrored
from dro_edl_perception.frame import Detection, SensorFrame
from dro_edl_perception.model_file import ModelFile
from dro_edl_perception.validation.errors import InputError

KIND = "detector"
FORMAT_VERSION = 1
"""Goes up whenever the meaning of the detector's input, output or metadata changes."""
_BUNDLED = Path(__file__).parents[1] / "weights" / "detector.onnx"
_MAX_SIDE = 8192  # [pixels]
_REMEDY = (
    "Give a file made by `dro-edl train detector`, or Ultralytics' export of a YOLOv8 detector "
    "with its default options."
)


class OnnxDetector:
    """A YOLOv8 detector in ONNX Runtime, on one thread and without torch. It can be pickled.

    Args:
        path: A file made by `dro-edl train detector`, or Ultralytics' ONNX export of a YOLOv8
            detector. The default is the bundled one, which knows only the embedded camera.
        threshold: The confidence that a box must exceed, from 0 to 1.
        mirror: Whether to average with the mirror image's output (test-time augmentation), which
            takes twice as long. It applies only to a model from `dro-edl train detector`, such as
            the bundled one.

    Raises:
        InputError: If the file is missing, damaged, too new or no YOLOv8 detector.
    """

    def __init__(
        self, path: str | Path | None = None, threshold: float = THRESHOLD, *, mirror: bool = True
    ) -> None:
        self.path = _BUNDLED if path is None else Path(path)
        """The model's file."""
        self.threshold = threshold
        """The confidence that a box must exceed."""
        self.model = ModelFile(self.path, KIND, FORMAT_VERSION, foreign=True)
        """The loaded file. `model.metadata` tells how it was made, and `model.sha256` its hash."""
        self._mirror = mirror and bool(self.model.metadata)
        try:
            self._read_layout()
            blank = np.full((1, 1, 3), PADDING, np.uint8)
            shape = self._run(blank).shape
        except Exception as error:  # ONNX Runtime's errors have no narrower base class.
            raise InputError(f"{self.path}: this is no YOLOv8 detector. {_REMEDY}") from error
        # Each column is a box's centre, its size and a score for each class.
        if len(shape) != 2 or not 4 < shape[0] == 4 + (len(self._names) or shape[0] - 4):
            raise InputError(f"{self.path}: its output is not a YOLOv8 detector's. {_REMEDY}")
        self._rows = np.add(
            obstacle_classes(self._names or dict.fromkeys(range(shape[0] - 4), "")), 4
        )

    def detect(self, frame: SensorFrame) -> list[Detection]:
        """Find the obstacles in a frame's image.

        Args:
            frame: Its image is uint8 of any size, in grey, RGB or RGBA. Its scan serves only to
                tell a rider from someone who walks behind a bike.

        Returns:
            One box for each obstacle, in the pixels of `frame.image`, the most confident first.

        Raises:
            InputError: If the array is no image, or the weights are damaged.
        """
        original = as_rgb(frame.image)
        size = self._size
        if not self._fixed and is_coco(self._names):
            size = [native_side(original, side) for side in size]
        image = scaled(original, min(np.divide(size, original.shape[:2])))
        output = self._run(image)
        if not np.isfinite(output).all():
            raise InputError(f"{self.path}: its weights are damaged. Copy or train it again.")
        scores = output[self._rows].max(axis=0)
        found = scores > self.threshold
        centres, sizes = np.hsplit(output[:4, found].T, 2)
        boxes = np.hstack([centres - sizes / 2, centres + sizes / 2])
        factors = np.divide(original.shape[1::-1], image.shape[1::-1])
        classes = self._rows[output[self._rows][:, found].argmax(axis=0)] - 4
        names = [self._names.get(index, "") for index in classes.tolist()]
        return one_box_each(boxes * np.tile(factors, 2), scores[found], names, frame)

    def _read_layout(self) -> None:
        ((self._input, (batch, _, *sides)),) = self.model.input_shapes.items()
        (self._output,) = self.model.output_shapes
        self._batch = batch if isinstance(batch, int) else 1
        self._fixed = all(isinstance(side, int) for side in sides)
        self._size = sides if self._fixed else self._property("imgsz", [640, 640])
        self._stride = self._property("stride", 32)
        self._names = {int(i): str(name) for i, name in self._property("names", {}).items()}
        if max(*self._size, self._stride) > _MAX_SIDE:
            raise ValueError("The input is too large.")
        if self.model.properties.get("task", "detect") != "detect":
            raise ValueError("The model is for another task.")

    def _property(self, name: str, default: Any) -> Any:
        text = self.model.properties.get(name)
        return default if text is None else ast.literal_eval(text)

    def _run(self, image: Image) -> FloatArray:
        """The output for an image that is no larger than the network's input."""
        height, width = image.shape[:2]
        padded = [math.ceil(side / self._stride) * self._stride for side in (height, width)]
        batch = np.full((self._batch, 3, *(self._size if self._fixed else padded)), PADDING, "f4")
        batch[:, :, :height, :width] = image.transpose(2, 0, 1)
        batch /= 255
        output = self._network(batch)
        if self._mirror:
            return merge_mirrored(output, self._network(batch[..., ::-1].copy()), *batch.shape[2:])
        return output

    def _network(self, batch: FloatArray) -> FloatArray:
        output: FloatArray = self.model.run({self._input: batch}, (self._output,))[0][0]
        return output
