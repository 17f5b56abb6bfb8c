"""Animated GIFs, written frame by frame so that a long episode needs no more memory."""

from typing import BinaryIO

import numpy as np
from PIL import GifImagePlugin, Image

from dro_edl_perception import arrays

_UNCHANGED = 255  # The transparent index, through which the frame before shows.
_TRAILER = b";"


class GifWriter:
    """Writes images of one size as a GIF that loops. Call `finish` after the last.

    Args:
        file: Open for writing bytes. The caller closes it.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._previous: arrays.Image | None = None

    def add(self, picture: arrays.Image, seconds: float) -> None:
        """Append a frame.

        Args:
            picture: An RGB image of uint8, shape (height, width, 3).
            seconds: How long the frame is shown.
        """
        frame = Image.fromarray(picture).quantize(_UNCHANGED, Image.Quantize.FASTOCTREE)
        palette = frame.getpalette() or []
        if self._previous is not None:
            # Leaving still pixels alone keeps the file small, and them from flickering.
            indices = np.array(frame)
            indices[(picture == self._previous).all(axis=2)] = _UNCHANGED
            frame = Image.fromarray(indices)
        frame.putpalette(palette + [0] * (3 * 256 - len(palette)))
        if self._previous is None:
            self._file.writelines(GifImagePlugin.getheader(frame, info={"loop": 0})[0])
        self._file.writelines(
            GifImagePlugin.getdata(
                frame,
                duration=round(1000 * seconds),
                transparency=_UNCHANGED,
                disposal=1,
                include_color_table=True,
            )
        )
        self._previous = picture.copy()

    def finish(self) -> None:
        """Write the GIF's trailer. The file stays open."""
        self._file.write(_TRAILER)
