"""Image preprocessing for the detector, the same in training and at run time."""

import math

import numpy as np
import PIL.Image

from dro_edl_perception.arrays import Image
from dro_edl_perception.validation.errors import InputError

PADDING = 114
"""The grey level of Ultralytics' letterbox padding."""
_STRIDE, _MAX_NATIVE_SIDE = 32, 1920  # [pixels]


def as_rgb(image: Image) -> Image:
    """Any 8-bit grey or colour image, with or without alpha, as RGB."""
    layers = np.atleast_3d(image)
    usable = np.ndim(image) in (2, 3) and layers.size > 0 and layers.shape[2] <= 4
    if not usable or layers.dtype != np.uint8:
        raise InputError(
            f"frame.image: {layers.dtype} of shape {np.shape(image)} is no image. Give uint8 of "
            "shape (height, width, 3), or grey or RGBA."
        )
    return layers[..., :3] if layers.shape[2] >= 3 else layers[..., [0, 0, 0]]


def native_side(image: Image, trained: int) -> int:
    """The input size at which a network that knows all scales loses none of `image` [pixels].

    It is at least the size that it was `trained` at, and grows no further than 1920.
    """
    return max(trained, min(math.ceil(max(image.shape[:2]) / _STRIDE) * _STRIDE, _MAX_NATIVE_SIDE))


def scaled(image: Image, factor: float) -> Image:
    """`image` resized by `factor`, with bilinear interpolation."""
    height, width = image.shape[:2]
    size = max(round(width * factor), 1), max(round(height * factor), 1)
    if size == (width, height):
        return image
    return np.asarray(PIL.Image.fromarray(image).resize(size, PIL.Image.Resampling.BILINEAR))
