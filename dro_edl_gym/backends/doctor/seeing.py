"""Whether the sensors and the detector find a car where it was put."""

from dataclasses import astuple, dataclass, replace
from typing import Self

import numpy as np

from dro_edl_gym.backends.doctor.finding import Finding, finding
from dro_edl_gym.backends.protocol import Backend
from dro_edl_gym.labels import ActorLabel, label_actors
from dro_edl_gym.scene import Actor, Footprint, Scene
from dro_edl_perception import InputError, SensorFrame
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.detector import load_detector
from dro_edl_perception.detector.boxes import iou

_AHEAD = 12.0  # [m]
_AROUND, _SLACK, _ABOVE_GROUND = 0.8, 0.15, 0.25  # [m]
_PIXEL_SLACK = 2.0
_LEAST_POINTS, _LEAST_SHARE, _LEAST_OVERLAP = 50, 0.9, 0.4
_STANDING_OUT = 2.0  # times as much as the mirrored box must the car's own change
_REMEDY = (
    "Clear the road of other actors, and use an unmodified CARLA 0.9.16 at its default quality. "
    "If it still fails, report this line, and do not publish from this server."
)


@dataclass(frozen=True, eq=False)
class View:
    """The same road without and with a car on the left."""

    empty: SensorFrame
    frame: SensorFrame
    label: ActorLabel

    @classmethod
    def of(cls, backend: Backend, scene: Scene, across: float) -> Self:
        backend.reset(scene)
        empty = backend.sense()
        footprint = Footprint(*scene.route.place(_AHEAD, across), 2.1, 0.9)
        ego = backend.reset(
            replace(scene, actors=(Actor(kind="car", footprint=footprint, height=1.5),))
        )
        frame = backend.sense()
        for label in label_actors(backend.actors(), ego, scene.lidar, frame):
            return cls(empty, frame, label)
        raise InputError("the road bends the car out of view. Give another --town.")

    def lidar(self) -> Finding:
        points = self._returns()
        inside = self.label.solid.contains(points, _SLACK)
        return finding(
            "LiDAR",
            len(points) >= _LEAST_POINTS and inside.mean() >= _LEAST_SHARE,
            f"{inside.sum()} of the {len(points)} returns around a spawned car lie in its box",
            _REMEDY,
        )

    def camera(self) -> Finding:
        box = self.label.box
        pixels, _ = self.frame.calibration.project(self._returns())
        low, high = np.array([(box.left, box.top), (box.right, box.bottom)])
        inside = ((pixels > low - _PIXEL_SLACK) & (pixels < high + _PIXEL_SLACK)).all(axis=1)
        # The projection alone would pass whatever the image shows.
        change = np.abs(self.frame.image.astype(float) - self.empty.image)
        window = np.s_[round(box.top) : round(box.bottom), round(box.left) : round(box.right)]
        there, opposite = change[window].mean(), change[:, ::-1][window].mean()
        return finding(
            "camera",
            inside.sum() >= max(_LEAST_SHARE * len(inside), 1) and there > _STANDING_OUT * opposite,
            f"{inside.sum()} of those returns lie in its image box, which it changes by "
            f"{there:.1f} levels, against {opposite:.1f} on the other side",
            _REMEDY,
        )

    def detector(self, name: str) -> Finding:
        detector = load_detector(name)
        found = detector.detect(self.frame) if detector else [self.label.box]
        boxes = np.array([astuple(box) for box in (self.label.box, *found)])
        best = iou(boxes[:1], boxes[1:]).max(initial=0.0)
        return finding(
            "detector",
            best >= _LEAST_OVERLAP,
            f'the best box of "{name}" overlaps the car\'s by {best:.0%}',
            'Give another --detector, train one on this camera with "dro-edl dataset" and '
            '"dro-edl train detector", or run with detector="labels".',
        )

    def _returns(self) -> FloatArray:
        """Those from anything but the ground, in and around the car's box."""
        points, solid = self.frame.points[:, :3], self.label.solid
        raised = points[:, 2] > solid.z - solid.half_height + _ABOVE_GROUND
        near: FloatArray = points[raised & solid.contains(points, _AROUND)]
        return near
