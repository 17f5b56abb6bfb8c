"""From the `perception` and `detector` keywords to the estimates of one frame."""

import copy
import hashlib
from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from dro_edl_controllers.settings import brief
from dro_edl_gym.env.user_code import describe, load_plug_in, names_code
from dro_edl_gym.sensors.labels import label_actors
from dro_edl_gym.surrogate.model import BUNDLED as BUNDLED_SURROGATE
from dro_edl_gym.surrogate.model import KIND, SurrogateFile
from dro_edl_gym.world.beliefs import ORACLE_NIG
from dro_edl_gym.world.scene import Actor, EgoState, Lidar
from dro_edl_perception import (
    Detection,
    Detector,
    Estimate,
    EvidentialEstimator,
    InputError,
    Perception,
    SensorFrame,
)
from dro_edl_perception.detector import HuggingFaceDetector, OnnxDetector, load_detector
from dro_edl_perception.detector.riders import merge_riders
from dro_edl_perception.estimator.model import BUNDLED
from dro_edl_perception.validation.errors import known_name
from dro_edl_perception.validation.files import user_path

if TYPE_CHECKING:
    from dro_edl_perception.tracking import Tracker
    from dro_edl_perception.tracking.head import EvidentialHead

_Item = TypeVar("_Item")


class PerceptionModels:
    """The detector, the estimator and the tracker's head.

    This is the one place where ground truth may reach perception: under "oracle", "surrogate" or
    "labels".
    """

    def __init__(
        self,
        perception: str | PathLike[str] | Perception,
        detector: str | PathLike[str] | Detector | None,
        default_detector: str = "bundled",
        *,
        mirror: bool = True,
    ) -> None:
        """`mirror` is the detector's second pass, which a tracker makes needless."""
        self.surrogate = _surrogate(perception)
        self._perception = None if self.surrogate else _perception(perception)
        # The oracle and the surrogate use no detector, so the default one is not even read.
        detector = default_detector if detector is None else detector
        unused = self._perception is None and detector == default_detector
        self._detector = None if unused else _detector(detector, mirror)
        self._head: EvidentialHead | None = None

    def load_head(self, path: object) -> None:
        """Have the estimates tracked, if they come from the sensors. None is the bundled head."""
        if not (path is None or isinstance(path, str | PathLike)):
            raise InputError(f"tracker: {brief(path)} is not a path. Name an ONNX file.")
        if self._perception is not None:
            from dro_edl_perception.tracking import head  # SciPy is slow to import.

            self._head = head.EvidentialHead(head.BUNDLED if path is None else user_path(path))

    def tracker(self, body: tuple[float, float]) -> "Tracker | None":
        """A new one if the estimates are tracked, for an ego of this half length and half width."""
        if self._head is None:
            return None
        from dro_edl_perception.tracking import Tracker

        return Tracker(body=body, head=self._head)

    @property
    def is_oracle(self) -> bool:
        return self._perception is None and self.surrogate is None

    @property
    def detects(self) -> bool:
        """Whether a detector searches the image."""
        return self._perception is not None and self._detector is not None

    def estimate(
        self,
        sense: Callable[[], SensorFrame],
        actors: Sequence[Actor],
        ego: EgoState,
        lidar: Lidar,
        aligned: Callable[[SensorFrame], SensorFrame] | None = None,
    ) -> tuple[list[Detection], list[Estimate]]:
        """One frame's boxes and estimates: the oracle's in the world frame, others in the LiDAR's.

        `aligned` corrects the frame for the estimator.
        """
        if self._perception is None:
            return [], [_oracle_estimate(actor) for actor in actors]
        # A user's model may work in place, which must reach neither the observation nor the rig.
        frame = copy.deepcopy(sense())
        if self._detector is None:
            detections = [label.box for label in label_actors(actors, ego, lidar, frame)]
        else:
            found = _list_of(Detection, self._detector.detect(frame), "detector: detect()")
            detections = merge_riders(found, frame)
        given = self._perception.estimate(aligned(frame) if aligned else frame, list(detections))
        return detections, _list_of(Estimate, given, "perception: estimate()")

    def model_hashes(self) -> dict[str, str]:
        """The SHA-256 of the file behind each model that has a `path`."""
        models = {"estimator": self._perception, "detector": self._detector, "tracker": self._head}
        if self.surrogate:
            return {KIND: self.surrogate.sha256}
        return {name: digest for name, model in models.items() if (digest := _sha256(model))}


def needs_no_sensors(perception: object) -> bool:
    """Whether this value of the keyword is the oracle or a surrogate."""
    name = str(perception).strip().casefold() if isinstance(perception, str | PathLike) else ""
    return name in ("oracle", KIND) or name.endswith(".json")


def _surrogate(given: object) -> SurrogateFile | None:
    if not needs_no_sensors(given) or str(given).strip().casefold() == "oracle":
        return None
    bundled = str(given).strip().casefold() == KIND
    return SurrogateFile(BUNDLED_SURROGATE if bundled else user_path(str(given)))


def _perception(given: str | PathLike[str] | Perception) -> Perception | None:
    """None stands for the oracle."""
    if names_code(given):
        given = load_plug_in("perception", str(given))
    if not isinstance(given, str | PathLike):
        if isinstance(given, type) or not isinstance(given, Perception):
            raise InputError(
                f'perception: {brief(given)} cannot be used. Give "evidential", "plain", '
                '"robust", "oracle", "surrogate", a model\'s path or an object with '
                "estimate(frame, detections)."
            )
        return given
    if isinstance(given, PathLike) or any(sign in given for sign in "./\\"):
        return EvidentialEstimator(user_path(given))
    if given.casefold() in ("once", "continuous"):
        raise InputError(f'perception: "{given}" is a value of perceive. Give perceive={given}.')
    name = known_name(given, [*BUNDLED, "oracle", KIND], "perception")
    return None if name == "oracle" else EvidentialEstimator(name)


def _detector(given: str | PathLike[str] | Detector, mirror: bool) -> Detector | None:
    """None stands for the labels."""
    if names_code(given):
        given = load_plug_in("detector", str(given))
    if isinstance(given, str | PathLike):
        return load_detector(given, mirror=mirror)
    if isinstance(given, type) or not isinstance(given, Detector):
        raise InputError(
            f'detector: {brief(given)} cannot be used. Give "bundled", "labels", "blind", '
            "a model's path, hf:NAME or an object with detect(frame)."
        )
    return given


class _CheckedDetector:
    """A user's detector on recorded data. It gets a copy of the frame, and is checked."""

    def __init__(self, name: str) -> None:
        self._name, self._detector = name, load_plug_in("detector", name)

    def detect(self, frame: SensorFrame) -> list[Detection]:
        try:
            given = self._detector.detect(copy.deepcopy(frame))
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{self._name}: detect raised {describe(error)}. Repair it."
            ) from error
        merged = merge_riders(_list_of(Detection, given, f"{self._name}: detect()"), frame)
        return [Detection(box.left, box.top, box.right, box.bottom) for box in merged]


def detector_option(name: str, mirror: bool = True) -> Detector | None:
    """From the value of `--detector`. None stands for the labels."""
    return _CheckedDetector(name) if names_code(name) else load_detector(name, mirror=mirror)


def _sha256(model: object) -> str | None:
    if isinstance(model, EvidentialEstimator | OnnxDetector):
        return model.model.sha256  # of what was loaded, though training may since have replaced it
    if isinstance(model, HuggingFaceDetector):
        return model.sha256
    path = getattr(model, "path", None)
    if isinstance(path, Path) and path.is_file():
        return hashlib.sha256(path.read_bytes()).hexdigest()
    return None


def _list_of(kind: type[_Item], given: object, source: str) -> list[_Item]:
    """What a user's object returned, checked."""
    if isinstance(given, Iterable):
        given = items = list(given)
        if all(isinstance(item, kind) for item in items):
            return items
    raise InputError(
        f"{source} gave {brief(given)}. Return a list of dro_edl_perception.{kind.__name__}."
    )


def _oracle_estimate(actor: Actor) -> Estimate:
    lam, alpha, beta = ((each, each) for each in ORACLE_NIG)
    return Estimate(**actor.footprint._asdict(), speed=actor.speed, lam=lam, alpha=alpha, beta=beta)
