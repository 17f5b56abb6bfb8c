"""From the `perception` and `detector` keywords to obstacle estimates in the world frame."""

import hashlib
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path

import dro_edl_perception
from dro_edl_controllers.settings import brief
from dro_edl_gym.backends.protocol import EgoState
from dro_edl_gym.labels import label_actors
from dro_edl_gym.scene import Actor, Lidar
from dro_edl_perception import Detector, Estimate, InputError, Perception, SensorFrame
from dro_edl_perception.errors import known_name


class Perceiver:
    """The one place where ground truth may reach perception: under "oracle" or "labels"."""

    def __init__(
        self, perception: str | PathLike[str] | Perception, detector: str | Detector
    ) -> None:
        self._detector = _detector(detector)
        self._perception = _perception(perception)

    def look(
        self, sense: Callable[[], SensorFrame], actors: Sequence[Actor], ego: EgoState, lidar: Lidar
    ) -> list[Estimate]:
        if self._perception is None:
            return [_certain(actor) for actor in actors]
        frame = sense()
        if self._detector is None:
            detections = [label.box for label in label_actors(actors, ego, lidar, frame)]
        else:
            detections = list(self._detector.detect(frame))
        estimates = list(self._perception.estimate(frame, detections))
        for estimate in estimates:
            if not isinstance(estimate, Estimate):
                raise InputError(
                    f"perception: estimate() gave {brief(estimate)}. "
                    "Return a list of dro_edl_perception.Estimate."
                )
        return [estimate.to_world(ego.x, ego.y, ego.heading) for estimate in estimates]

    def model_hashes(self) -> dict[str, str]:
        """The SHA-256 of the file behind each model that has a `path`."""
        models = {"estimator": self._perception, "detector": self._detector}
        return {
            name: hashlib.sha256(path.read_bytes()).hexdigest()
            for name, model in models.items()
            if isinstance(path := getattr(model, "path", None), Path) and path.is_file()
        }


def _certain(actor: Actor) -> Estimate:
    """The true pose, with a standard deviation of about a millimetre."""
    return Estimate(
        **actor.footprint._asdict(),
        speed=actor.speed,
        lam=(100.0, 100.0),
        alpha=(100.0, 100.0),
        beta=(1e-4, 1e-4),
    )


def _detector(given: str | Detector) -> Detector | None:
    """None stands for the labels."""
    if isinstance(given, str | PathLike):
        known_name(given, ["labels"], "detector")
        return None
    if isinstance(given, type) or not isinstance(given, Detector):
        raise InputError(
            f'detector: {brief(given)} cannot be used. Give "labels" or an object with '
            "detect(frame)."
        )
    return given


def _perception(given: str | PathLike[str] | Perception) -> Perception | None:
    """None stands for the oracle."""
    if not isinstance(given, str | PathLike):
        if isinstance(given, type) or not isinstance(given, Perception):
            raise InputError(
                f'perception: {brief(given)} cannot be used. Give "evidential", "oracle", '
                "a model's path or an object with estimate(frame, detections)."
            )
        return given
    if isinstance(given, PathLike) or any(sign in given for sign in "./\\"):
        return dro_edl_perception.EvidentialEstimator(Path(given))
    if known_name(given, ["evidential", "oracle"], "perception") == "oracle":
        return None
    return dro_edl_perception.EvidentialEstimator()
