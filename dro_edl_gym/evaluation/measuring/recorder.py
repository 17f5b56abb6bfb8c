"""Films an episode."""

from collections.abc import Callable, Mapping
from typing import Any, BinaryIO

import gymnasium as gym

from dro_edl_controllers import Diagnostics
from dro_edl_gym.drawing import GifWriter, picture

_LAST_FRAME_SECONDS = 1.5


class Recorder:
    """A `watch` for `run_episode` that writes a GIF in real time. Call `finish` afterwards."""

    def __init__(
        self,
        env: gym.Env[Any, Any],
        file: BinaryIO,
        every: int = 1,
        on_frame: Callable[[], None] = lambda: None,
    ) -> None:
        """`every` is the number of steps a frame."""
        self._snapshot = env.get_wrapper_attr("snapshot")
        self._seconds = every * env.get_wrapper_attr("task").dt
        self._gif = GifWriter(file)
        self._every, self._on_frame = every, on_frame
        self._steps = 0
        self._diagnostics: Diagnostics | None = None

    def __call__(self, obs: Mapping[str, Any], diagnostics: Diagnostics | None) -> None:
        if self._steps % self._every == 0:
            self._gif.add(picture(self._snapshot(), diagnostics), self._seconds)
            self._on_frame()
        self._steps += 1
        self._diagnostics = diagnostics

    def finish(self) -> None:
        """Dwell on how the episode ended, and complete the file."""
        self._gif.add(picture(self._snapshot(), self._diagnostics), _LAST_FRAME_SECONDS)
        self._gif.finish()
