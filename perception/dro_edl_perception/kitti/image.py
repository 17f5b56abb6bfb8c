"""The files in image_2/."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import PIL.Image
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngImageFile

from dro_edl_perception.arrays import Image
from dro_edl_perception.validation.errors import InputError
from dro_edl_perception.validation.files import read_bytes

_MAX_IMAGE_BYTES = 100_000_000
_MAX_PIXELS = 50_000_000


def read_image(path: Path) -> Image:
    """A PNG or JPEG file as RGB, whatever its colour mode."""
    with _opened(path) as image:
        return _rgb(image)


def read_image_size(path: Path) -> tuple[int, int]:
    """The width and the height, without decoding the pixels."""
    with _opened(path) as image:
        return image.size


def write_image(path: Path, image: Image) -> None:
    # Harder compression would take longer than simulating the frame.
    PIL.Image.fromarray(image).save(path, compress_level=1)


@contextmanager
def _opened(path: Path) -> Iterator[PIL.Image.Image]:
    content = read_bytes(path, _MAX_IMAGE_BYTES)
    # Not `PIL.Image.open`: Ultralytics replaces it with one that installs a package on a bad file.
    decoder = PngImageFile if content.startswith(b"\x89PNG") else JpegImageFile
    try:
        with warnings.catch_warnings(action="ignore"):
            image = decoder(io.BytesIO(content))
            if image.width * image.height <= _MAX_PIXELS:
                yield image
                return
    except (OSError, SyntaxError, ValueError):
        raise InputError(
            f"{path}: the image is cut off, or is no PNG or JPEG. Copy or save it again."
        ) from None
    raise InputError(
        f"{path}: the image is over the limit of {_MAX_PIXELS:,} pixels. Scale it down."
    )


def _rgb(image: PIL.Image.Image) -> Image:
    if image.mode.startswith("I"):  # 16-bit grey, which Pillow would clip to white
        image = PIL.Image.fromarray((np.asarray(image) >> 8).astype(np.uint8))
    return np.asarray(image.convert("RGB"))
