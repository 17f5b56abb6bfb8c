"""Shows pictures as they come, for `render_mode="human"`."""

import logging
import time
from typing import TYPE_CHECKING

from dro_edl_perception.arrays import Image

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage

_DPI = 100


class Window:
    """A matplotlib window. With no display it warns once and shows nothing.

    Args:
        frame_seconds: The least wall-clock time between two images [s].
    """

    def __init__(self, frame_seconds: float = 0.1) -> None:
        self._frame_seconds = frame_seconds
        self._figure: Figure | None = None
        self._shown: AxesImage | None = None
        self._due = 0.0

    def __reduce__(self) -> tuple[type, tuple[float]]:
        """A copy opens a window of its own."""
        return type(self), (self._frame_seconds,)

    def show(self, image: Image) -> None:
        """Show an image, and wait so that the episode runs no faster than real time.

        Args:
            image: RGB, of uint8, shape (height, width, 3). The first one sets the window's size.
        """
        from matplotlib import pyplot as plt

        if self._figure is None or self._shown is None:
            self._figure, self._shown = _open(image)
        canvas = self._figure.canvas
        self._shown.set_data(image)
        if canvas.required_interactive_framework and plt.fignum_exists(self._figure.number):
            canvas.draw_idle()
            canvas.start_event_loop(max(self._due - time.monotonic(), 0.001))
            self._due = time.monotonic() + self._frame_seconds

    def close(self) -> None:
        """Close the window. A later `show` opens a new one."""
        if self._figure is not None:
            from matplotlib import pyplot as plt

            plt.close(self._figure)
            self._figure = self._shown = None


def _open(image: Image) -> tuple["Figure", "AxesImage"]:
    from matplotlib import pyplot as plt

    figure = plt.figure(figsize=(image.shape[1] / _DPI, image.shape[0] / _DPI), dpi=_DPI)
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    shown = axes.imshow(image)
    if figure.canvas.required_interactive_framework:
        figure.show()
    else:
        logging.getLogger(__name__).warning(
            'render_mode="human" cannot open a window here. Use "rgb_array", or save a GIF with '
            '"dro-edl run".',
        )
    return figure, shown
