"""From the backend's sensors, through the conditions, to frames that arrive late or never."""

from collections import deque
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np
import PIL.Image

from dro_edl_controllers import Task
from dro_edl_controllers.settings import brief
from dro_edl_gym.backends.protocol import Backend
from dro_edl_gym.env.user_code import describe, load_plug_in
from dro_edl_gym.sensors.degradation import Degradation, Fault
from dro_edl_gym.world.scene import Camera, EgoState, Scene
from dro_edl_perception import Calibration, InputError, SensorFrame

_Item = TypeVar("_Item")


class DelayLine(Generic[_Item]):
    """Holds each item for `latency` seconds. One from time 0 is there at once."""

    def __init__(self, latency: float) -> None:
        self._latency = latency
        self._waiting: deque[tuple[float, _Item]] = deque()

    def send(self, time: float, item: _Item) -> None:
        self._waiting.append((time + self._latency if time else 0.0, item))

    def receive(self, time: float) -> list[_Item]:
        """Those that have arrived by `time` and were not received yet, the oldest first."""
        arrived = []
        while self._waiting and self._waiting[0][0] <= time + 1e-9:
            arrived.append(self._waiting.popleft()[1])
        return arrived


class Sensing:
    """The sensors and the reported pose through one episode. Frames are rendered on demand."""

    def __init__(
        self, backend: Backend, scene: Scene, task: Task, ego: EgoState, fault: Fault | None
    ) -> None:
        self._backend, self._true = backend, ego
        elevations = backend.beam_elevations(scene.lidar)
        self._degradation = Degradation(
            scene, task, ego, elevations, fault, pitches=backend.pitches
        )
        self._frame: SensorFrame | None = None
        self.drift = self._degradation.drift
        """The reported position less the true one, as x + iy in the world frame [m]."""

    def advance(self, ego: EgoState) -> None:
        """Take in the true state after a step."""
        self._degradation.advance(ego)
        self._true, self._frame, self.drift = ego, None, self._degradation.drift

    @property
    def ego(self) -> EgoState:
        """The state as perception and the controller are told it."""
        ego, drift = self._true, self.drift
        return ego._replace(x=ego.x + drift.real, y=ego.y + drift.imag) if drift else ego

    @property
    def lost(self) -> bool:
        """Whether the present frame will never arrive."""
        return self._degradation.lost

    def frame(self) -> SensorFrame:
        """What the sensors measure now, whenever that arrives."""
        if self._frame is None:
            self._frame = self._degradation(self._backend.sense(), self._backend.actors())
        return self._frame


def reduced(frame: SensorFrame, camera: Camera) -> SensorFrame:
    """A frame that was rendered finer for the detector, as `camera` sees it."""
    factor = frame.image.shape[1] // camera.width
    if factor == 1:
        return frame
    image = np.array(PIL.Image.fromarray(frame.image).reduce(factor))
    projection = frame.calibration.projection / [[factor], [factor], [1]]
    calibration = replace(frame.calibration, projection=projection)
    return replace(frame, image=image, calibration=calibration)


class UserFault:
    """The `degrade` keyword's function, with what it returns checked."""

    def __init__(self, given: object, max_points: int) -> None:
        fault = load_plug_in("degrade", given) if isinstance(given, str) else given
        fault = fault() if isinstance(fault, type) else fault
        if not callable(fault):
            raise InputError(
                f"degrade: {brief(given)} cannot be called. Give a function fault(frame, rng), or "
                "its name as file.py:fault or package.module:fault."
            )
        self._fault, self._max_points = fault, max_points
        self._name = getattr(fault, "__name__", type(fault).__name__)

    def __call__(self, frame: SensorFrame, rng: np.random.Generator) -> SensorFrame:
        shape, time = frame.image.shape, frame.time
        try:
            result = self._fault(frame, rng)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"degrade: {self._name} raised {describe(error)}. Repair it."
            ) from error
        if problem := self._problem(result, shape):
            raise InputError(f"degrade: {self._name} returned {problem}")
        # Intensities stay within the observation's space.
        points = result.points.astype(np.float32)
        points[:, 3] = points[:, 3].clip(0, 1)
        checked: SensorFrame = replace(result, points=points, time=time)
        return checked

    def _problem(self, result: object, shape: tuple[int, ...]) -> str:
        if not isinstance(result, SensorFrame):
            return (
                f"{' '.join(brief(result).split())}. Return a SensorFrame, as from "
                "dataclasses.replace(frame, points=...)."
            )
        image, points = result.image, result.points
        if not (isinstance(image, np.ndarray) and image.shape == shape and image.dtype == np.uint8):
            return f"another kind of image. Keep it an array of uint8 with shape {shape}."
        if not (isinstance(points, np.ndarray) and points.shape[1:] == (4,)):
            return "points that are no array of shape (N, 4). Give rows of x, y, z and intensity."
        if points.dtype.kind not in "fiu" or not (np.abs(points) <= 1000).all():
            return "points that are not numbers within ±1,000. Leave out those that are lost."
        if len(points) > self._max_points:
            return f"{len(points):,} points. Give at most {self._max_points:,}, one for each ray."
        if not isinstance(result.calibration, Calibration):
            return "a frame without a Calibration. Keep the one that it was given."
        return ""
