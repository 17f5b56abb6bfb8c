"""Records an episode as it is driven: a trace for the trajectory plots, or a GIF."""

import base64
import io
import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import gymnasium as gym
import numpy as np
import shapely
from numpy.typing import ArrayLike
from PIL import Image

from dro_edl_controllers import Diagnostics
from dro_edl_gym.drawing import GifWriter, picture
from dro_edl_gym.drawing.road import road_outlines
from dro_edl_gym.world.geometry import corners
from dro_edl_gym.world.recorded_trajectory import AWAY
from dro_edl_gym.world.scene import Footprint
from dro_edl_perception import InputError
from dro_edl_perception.arrays import FloatArray

Line = list[list[float]]
"""Points x, y in the world frame [m]."""

_TOLERANCE = 0.02  # [m]
_TRAIL = 60  # points at most
_LAST_FRAME_SECONDS = 1.5
_IMAGE_SIZE = (640, 640)  # [pixels] at most


@dataclass(frozen=True, kw_only=True)
class Trace:
    """The whole path, and the scene at the moment when the ego was nearest a true obstacle."""

    road: list[Line]
    route: Line
    path: Line
    ego: Line
    obstacles: list[Line]
    estimates: list[Line]
    keepouts: list[Line]
    trails: list[Line] = field(default_factory=list)
    """The whole path of each obstacle that moves."""
    camera: list[tuple[float, str]] = field(default_factory=list)
    """Images as JPEG in Base64, each with how long before the end it was taken [s]."""


class TraceRecorder:
    """A callback for `run_episode` that makes a `Trace` of one episode."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        """`env` has `SafetyMetrics` among its wrappers."""
        self._env = env
        self._ground_truth = env.get_wrapper_attr("ground_truth")
        self._dt = env.get_wrapper_attr("task").dt
        self._path: Line = []
        self._least_gap = math.inf
        self._truth: FloatArray = np.empty((0, 5))
        self._estimates: FloatArray = np.empty((0, 5))
        self._keepouts: list[FloatArray] = []

    def __call__(self, obs: Mapping[str, Any], diagnostics: Diagnostics | None) -> None:
        truth = self._ground_truth()
        self._path.append(truth[0, :2].tolist())
        least = self._env.get_wrapper_attr("safety_metrics").min_gap
        if least < self._least_gap or math.isinf(least):
            self._least_gap, self._truth = least, truth
            seen = self._env.get_wrapper_attr("perceived")
            self._estimates = seen.boxes
            self._keepouts = [seen.placed(k) for k in diagnostics.keepouts] if diagnostics else []

    def trace(self) -> Trace:
        """The trace of the steps so far."""
        route = self._env.get_wrapper_attr("scene").route
        ego, *obstacles = _boxes(self._truth[self._truth[:, 0] < AWAY])
        return Trace(
            road=[_line(outline) for outline in road_outlines(route)],
            route=_line(route.points),
            path=_line(self._path),
            ego=ego,
            obstacles=obstacles,
            estimates=_boxes(self._estimates),
            keepouts=[_line(outline) for outline in self._keepouts],
            trails=[_line(trail) for trail in self._trails()],
        )

    def _trails(self) -> Iterator[Line]:
        times = np.linspace(0, self._dt * (len(self._path) - 1), min(len(self._path), _TRAIL))
        for actor in self._env.get_wrapper_attr("scene").actors:
            boxes = [actor.at(time).footprint for time in times.tolist()] if actor.moves else []
            if trail := [list(each[:2]) for each in boxes if not each.away]:
                yield trail


class CameraRecorder:
    """A callback for `run_episode` that keeps the camera's last two images, a second apart."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        self._snapshot = env.get_wrapper_attr("snapshot")
        self._dt, self._step = env.get_wrapper_attr("task").dt, -1
        self._images: deque[tuple[int, Image.Image]] = deque(maxlen=3)

    def __call__(self, obs: Mapping[str, Any], diagnostics: Diagnostics | None) -> None:
        self._step += 1
        # Continuous perception has rendered these frames already.
        if self._step % round(1 / self._dt) == 0:
            with suppress(InputError):  # A user's fault must not end an episode for a picture.
                self._images.append((self._step, Image.fromarray(self._snapshot().frame.image)))

    def images(self) -> list[tuple[float, str]]:
        """As in `Trace`. One from the very end came too late for the controller."""
        images = []
        for step, image in [each for each in self._images if each[0] < self._step][-2:]:
            image.thumbnail(_IMAGE_SIZE)
            image.save(file := io.BytesIO(), "JPEG", quality=80)
            seconds = round((self._step - step) * self._dt, 2)
            images.append((seconds, base64.b64encode(file.getvalue()).decode()))
        return images


class GifRecorder:
    """A callback for `run_episode` that writes a GIF in real time. Call `finish` afterwards."""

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
        """Hold the last frame for a moment, and complete the file."""
        self._gif.add(picture(self._snapshot(), self._diagnostics), _LAST_FRAME_SECONDS)
        self._gif.finish()


def _boxes(rows: FloatArray) -> list[Line]:
    return [corners(Footprint(*row)).round(2).tolist() for row in rows.tolist()]


def _line(points: ArrayLike) -> Line:
    """With no more points and digits than a plot can show."""
    array = np.asarray(points, dtype=float).reshape(-1, 2)
    array = array[np.isfinite(array).all(axis=1)]
    if len(array) > 2:
        array = shapely.get_coordinates(shapely.LineString(array).simplify(_TOLERANCE))
    line: Line = array.round(2).tolist()
    return line
