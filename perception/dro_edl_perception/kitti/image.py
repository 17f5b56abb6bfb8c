"""The files in image_2/."""

import io
import warnings
from pathlib import Path

import numpy as np
import PIL.Image

from dro_edl_perception.arrays import Image
from dro_edl_perception.errors import InputError
from dro_edl_perception.files import read_bytes

MAX_IMAGE_BYTES = 100_000_000
MAX_PIXELS = 50_000_000


def read_image(path: Path) -> Image:
    """A PNG or JPEG file as RGB, whatever its colour mode."""
    content = io.BytesIO(read_bytes(path, MAX_IMAGE_BYTES))
    too_large = f"{path}: the image is over the limit of {MAX_PIXELS:,} pixels. Scale it down."
    try:
        with warnings.catch_warnings(action="ignore"):
            image = PIL.Image.open(content, formats=("PNG", "JPEG"))
            if image.width * image.height <= MAX_PIXELS:
                return _rgb(image)
    except PIL.Image.DecompressionBombError:
        raise InputError(too_large) from None
    except (OSError, SyntaxError, ValueError):
        raise InputError(
            f"{path}: the image is cut off, or is no PNG or JPEG. Copy or save it again."
        ) from None
    raise InputError(too_large)


def write_image(path: Path, image: Image) -> None:
    # Harder compression would take longer than simulating the frame.
    PIL.Image.fromarray(image).save(path, compress_level=1)


def _rgb(image: PIL.Image.Image) -> Image:
    if image.mode.startswith("I"):  # 16-bit grey, which Pillow would clip to white
        image = PIL.Image.fromarray((np.asarray(image) >> 8).astype(np.uint8))
    return np.asarray(image.convert("RGB"))
