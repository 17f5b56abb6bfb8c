"""Mosaic augmentation from crops around objects, since most of a frame is sky and road."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np
import PIL.Image

from dro_edl_perception.arrays import FloatArray, Image, IntArray
from dro_edl_perception.detector.boxes import areas
from dro_edl_perception.detector.images import PADDING
from dro_edl_perception.detector.mirror import STRIDES
from dro_edl_perception.kitti import Label
from dro_edl_perception.training.detector.dataset import TrainingImage
from dro_edl_perception.training.detector.hard_mining import HardExampleMiner

_WHOLE, _TALL = 0.22, 0.25  # the probabilities of one crop for the whole mosaic, and for a column
_ANYWHERE = 0.15  # the probability that a crop is not placed around an object
_MIN_VISIBLE = 0.4  # of a box, for it to be a target in a crop


class Mosaics:
    """Draws mosaics of one size, about that of the frames."""

    def __init__(self, images: Sequence[TrainingImage]) -> None:
        self._images = images
        sides = np.median([source.image.shape[:2] for source in images], axis=0)
        cells = np.rint(sides / STRIDES[-1]).astype(int).clip(min=2)
        self.height, self.width = (cells * STRIDES[-1]).tolist()
        self._owners = [source for source in images for _ in source.boxes]
        self._boxes = np.concatenate([source.boxes for source in images])
        self._sides = (self._boxes[:, 2:] - self._boxes[:, :2]).T.copy()
        self.miner = HardExampleMiner([label for source in images for label in source.labels])

    def draw(self, rng: np.random.Generator) -> TrainingImage:
        """A random mosaic, whose objects are sampled by hard-example mining."""
        image = np.empty((self.height, self.width, 3), np.uint8)
        boxes, ignored, labels = [], [], list[Label]()
        for left, top, width, height in self._layout(rng):
            crop = self._crop(width, height, rng)
            image[top : top + height, left : left + width] = crop.image
            boxes.append(np.add(crop.boxes, (left, top) * 2))
            ignored.append(np.add(crop.ignored, (left, top) * 2))
            labels += crop.labels
        return TrainingImage(image, np.concatenate(boxes), np.concatenate(ignored), tuple(labels))

    def _layout(self, rng: np.random.Generator) -> Iterator[tuple[int, int, int, int]]:
        """The left, top, width and height of each crop."""
        if rng.random() < _WHOLE:
            yield 0, 0, self.width, self.height
            return
        left, half = 0, self.height // 2
        while left < self.width:
            tall = rng.random() < _TALL
            width = int(half * (rng.uniform(1.2, 3.5) if tall else rng.uniform(0.7, 1.4)))
            if self.width - left - width < half / 2:
                width = self.width - left
            for top in (0,) if tall else (0, half):
                yield left, top, width, self.height if tall else half
            left += width

    def _crop(self, width: int, height: int, rng: np.random.Generator) -> TrainingImage:
        scale = rng.uniform(0.8, 1.25) if rng.random() < 0.4 else 1.0
        window = np.rint(np.array([width, height]) / scale).astype(int)
        source, corner = self._place(window, rng)
        image = _recoloured(_cut(source.image, corner, window, (width, height)), rng)
        shift, factors = np.tile(corner, 2), np.tile((width, height) / window, 2)
        unclipped, ignored = (source.boxes - shift) * factors, (source.ignored - shift) * factors
        boxes = unclipped.clip(0, (width, height) * 2)
        kept = areas(boxes) >= _MIN_VISIBLE * areas(unclipped)
        boxes, ignored = boxes[kept], np.vstack([boxes[~kept], ignored])
        ignored = ignored.clip(0, (width, height) * 2)
        if rng.random() < 0.5:
            image = image[:, ::-1]
            boxes, ignored = _mirrored(boxes, width), _mirrored(ignored, width)
        return TrainingImage(image, boxes, ignored, tuple(compress(source.labels, kept)))

    def _place(
        self, window: IntArray, rng: np.random.Generator
    ) -> tuple[TrainingImage, FloatArray]:
        """An image, and where in it the window's top left corner goes."""
        fits = (self._sides[0] <= window[0]) & (self._sides[1] <= window[1])
        # Tall windows are the only place for tall objects, so these come first there.
        tall = window[1] > 0.7 * self.height
        weights = np.cumsum(self.miner.weights * fits * (self._sides[1] if tall else 1))
        if not fits.any() or rng.random() < _ANYWHERE:
            source = self._images[int(rng.integers(len(self._images)))]
            corner = rng.random(2) * (source.image.shape[1::-1] - window)
        else:
            index = np.searchsorted(weights, rng.random() * weights[-1], side="right")
            source, box = self._owners[index], self._boxes[index]
            corner = box[:2] - rng.random(2) * (window - self._sides[:, index])
        room = (source.image.shape[1::-1] - window).clip(min=0)
        return source, np.rint(corner).clip(0, room)


def _cut(image: Image, corner: FloatArray, window: IntArray, size: tuple[int, int]) -> Image:
    (left, top), (width, height) = corner.astype(int), window.astype(int)
    part = image[top : top + height, left : left + width]
    padded = np.full((height, width, 3), PADDING, np.uint8)
    padded[: part.shape[0], : part.shape[1]] = part
    if (width, height) == size:
        return padded
    return np.asarray(PIL.Image.fromarray(padded).resize(size, PIL.Image.Resampling.BILINEAR))


def _recoloured(image: Image, rng: np.random.Generator) -> Image:
    """Colour jitter: brightness, white balance and saturation, down to grey."""
    if rng.random() < 0.4:
        return image
    saturation = 0.0 if rng.random() < 0.1 else rng.uniform(0.6, 1.3)
    mix = saturation * np.eye(3) + (1 - saturation) * np.array([[0.299], [0.587], [0.114]])
    mix *= rng.uniform(0.7, 1.25) * rng.uniform(0.94, 1.06, 3)
    levels = image.reshape(-1, 3).astype(np.float32) @ mix.astype(np.float32)
    levels += rng.uniform(-15, 15)
    return np.asarray(levels.clip(0, 255, out=levels), np.uint8).reshape(image.shape)


def _mirrored(boxes: FloatArray, width: int) -> FloatArray:
    left, top, right, bottom = boxes.T
    return np.column_stack([width - right, top, width - left, bottom])
