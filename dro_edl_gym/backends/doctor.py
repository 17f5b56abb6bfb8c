"""`dro-edl doctor`: checks of a running simulator, through the protocol the environment uses."""

import math
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from dro_edl_controllers import Task
from dro_edl_controllers.safety.rules import DrEdlCvar
from dro_edl_controllers.safety.shapes import radii
from dro_edl_gym import scenarios
from dro_edl_gym.backends.carla import CarlaBackend
from dro_edl_gym.backends.carla.server import RELEASE, is_town
from dro_edl_gym.backends.protocol import Backend, for_detector
from dro_edl_gym.scenarios.loading import load_scenario
from dro_edl_gym.sensors.labels import ActorLabel, label_actors
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Actor, EgoState, Footprint, Scene, Site
from dro_edl_perception import (
    Detection,
    Detector,
    EvidentialEstimator,
    InputError,
    MissingExtraError,
    SensorFrame,
)
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.detector import load_detector
from dro_edl_perception.detector.boxes import iou

_ROAD = ((0.0, 0.0), (50.0, 0.0))
_ACROSS = (0.0, 3.0)  # [m]: the ego turns left, and the car stands on the left.
_SPEED = 5.0  # [m/s]

_ANGLE, _ANGLE_TOLERANCE = 0.15, 0.04  # [rad]
_ACCELERATIONS, _ACCELERATION_TOLERANCE = (1.5, -2.0), 0.4  # [m/s²]
_SETTLING, _MEASURING = 0.8, 1.0  # [s]
_DRIVING_REMEDY = (
    "Clear the road of other actors, stop any other client, and use an unmodified CARLA 0.9.16. "
    "If it still fails, report this line, and do not publish from this server."
)

_AHEAD = 12.0  # [m]
_AROUND, _SLACK, _ABOVE_GROUND = 0.8, 0.15, 0.25  # [m]
_PIXEL_SLACK = 2.0
_LEAST_POINTS, _LEAST_SHARE, _LEAST_OVERLAP = 50, 0.9, 0.4
_LEAST_RATIO = 2.0  # of the image's change in the car's box to that in the mirrored box
_SENSOR_REMEDY = (
    "Clear the road of other actors, and use an unmodified CARLA 0.9.16 at its default quality. "
    "If it still fails, report this line, and do not publish from this server."
)

_UNCERTAIN = Path(scenarios.__file__).with_name("uncertain.toml")
_DETECTOR_REMEDY = (
    'Give another --detector, train one on this camera with "dro-edl dataset" and '
    '"dro-edl train detector", or run with detector="labels".'
)
_ESTIMATOR_REMEDY = (
    'If --detector labels passes, give another detector. If not, fit the estimator with "dro-edl '
    'dataset" and "dro-edl calibrate", and run with perception= that model.'
)


class Finding(NamedTuple):
    """The result of one check."""

    name: str
    """Such as "steering" or "LiDAR"."""
    passed: bool
    """Whether the measurement is within its tolerance."""
    text: str
    """What was measured, and after a failure the remedy."""


def examine(
    backend: Backend,
    task: Task,
    town: str,
    detector: str | None,
    *,
    load: Callable[[str], Detector | None] = load_detector,
) -> Iterator[Finding]:
    """Check a simulator's driving, sensors and perception, and CARLA's version and clean-up.

    Args:
        backend: The simulator. It is reset several times.
        task: The one that `backend` was made with.
        town: Where a CARLA server drives. The embedded backend ignores it.
        detector: As the environment's keyword. None is the backend's default.
        load: Builds the detector of that name, or gives None for the labels.

    Yields:
        Each check's result, as soon as it is known.

    Raises:
        ServerError: The server cannot be used at all.
    """
    if isinstance(backend, CarlaBackend):
        agreed = f"client and server are both {backend.release}"
        untested = "" if backend.release == RELEASE else f", which is untested; {RELEASE} is"
        yield Finding("versions", True, f"{agreed}{untested}.")
        before = backend.census()
    route = backend.route(Site(_ROAD, _ACROSS, town)) or Route(_ROAD, 25.0, 25.0)
    scene = Scene(route=route, start=route.place(0.0), speed=_SPEED, time_limit=60.0)
    sensors = cache(partial(_SensorCheck.of, backend, for_detector(scene, backend), _ACROSS[1]))
    named = detector or backend.default_detector
    loaded = cache(partial(load, named))
    checks: dict[str, Callable[[], Finding]] = {
        "steering": partial(_check_steering, backend, task, scene),
        "acceleration": partial(_check_acceleration, backend, task, scene),
        "LiDAR": lambda: sensors().lidar(),
        "camera": lambda: sensors().camera(),
        "detector": lambda: sensors().detector(named, loaded()),
        "Uncertain": lambda: _check_uncertain(backend, task, town, loaded()),
    }
    for name, check in checks.items():
        try:
            yield check()
        except (InputError, MissingExtraError) as error:
            yield Finding(name, False, str(error))
            if name != "detector":  # The other checks would each time out too.
                break
    if isinstance(backend, CarlaBackend):
        backend.close()
        (settings, actors), (settings_now, actors_now) = before, backend.census()
        left, restored = len(actors_now - actors), settings_now == settings
        yield _finding(
            "clean-up",
            restored and not left,
            f"{left} actors are left, and the settings are {'' if restored else 'not '}as found",
            "Stop any other program that uses this server, restart it, and try again.",
        )


def _finding(name: str, passed: object, measured: str, remedy: str) -> Finding:
    return Finding(name, bool(passed), f"{measured}." if passed else f"{measured}. {remedy}")


def _check_steering(backend: Backend, task: Task, scene: Scene) -> Finding:
    backend.reset(scene)
    first, last = _hold(backend, task, 0.0, _ANGLE)
    _, across = scene.route.locate(last.x, last.y, near=0.0)
    turned = math.remainder(last.heading - first.heading, math.tau)
    angle = math.atan2(task.wheelbase * turned, math.dist(first[:2], last[:2]))
    return _finding(
        "steering",
        across > 0 and abs(angle - _ANGLE) < _ANGLE_TOLERANCE,
        f"{_ANGLE} rad to the left took the ego {abs(across):.1f} m to the "
        f"{'left' if across > 0 else 'right'}, on a curve of {angle:.3f} rad",
        _DRIVING_REMEDY,
    )


def _check_acceleration(backend: Backend, task: Task, scene: Scene) -> Finding:
    backend.reset(scene)
    measured = {}
    for asked in _ACCELERATIONS:
        first, last = _hold(backend, task, asked, 0.0)
        measured[asked] = (last.speed - first.speed) / (round(_MEASURING / task.dt) * task.dt)
    return _finding(
        "acceleration",
        all(abs(got - asked) < _ACCELERATION_TOLERANCE for asked, got in measured.items()),
        ", ".join(f"{asked:+.1f} m/s² gave {got:+.2f}" for asked, got in measured.items()),
        _DRIVING_REMEDY,
    )


def _hold(backend: Backend, task: Task, *command: float) -> tuple[EgoState, EgoState]:
    """The states before and after a stretch in which the command has taken full effect."""
    settling, measuring = round(_SETTLING / task.dt), round(_MEASURING / task.dt)
    states = [backend.step(*command) for _ in range(settling + measuring)]
    return states[settling - 1], states[-1]


def _check_uncertain(backend: Backend, task: Task, town: str, detector: Detector | None) -> Finding:
    """The one look on which an episode of that id rests, and the paper's keep-out from it."""
    scenario = load_scenario(_UNCERTAIN)
    site = scenario.site()
    route = backend.route(site._replace(town=town))
    scene = scenario.draw(np.random.default_rng(0), route)
    ego = backend.reset(for_detector(scene, backend) if detector else scene)
    frame, [actor] = backend.sense(), backend.actors()
    labels = [label.box for label in label_actors([actor], ego, scene.lidar, frame)]
    boxes: list[Detection] = list(detector.detect(frame)) if detector else labels
    estimates = EvidentialEstimator().estimate(frame, boxes)
    seen = f"the {actor.kind} {math.dist(ego[:2], actor.footprint[:2]):.0f} m ahead"
    if len(estimates) != 1:
        counted = f"the scene with {seen} gave {len(estimates)} estimates, not one"
        return _finding("Uncertain", False, counted, _DETECTOR_REMEDY)

    estimate = estimates[0].to_world(*ego[:3])
    error = math.dist((estimate.x, estimate.y), actor.footprint[:2])
    radius = DrEdlCvar().keepout(estimate, "paper", task).reach
    holds = error + math.hypot(*actor.footprint[3:]) + radii(estimate, task)[0] <= radius
    along, across = scene.route.locate(
        estimate.x, estimate.y, math.hypot(estimates[0].x, estimates[0].y)
    )
    left, right = scene.route.edges(np.array([along]))[0]
    room = max(left - across, right + across) - task.half_width
    measured = (
        f"{seen} gave one estimate, {error:.2f} m off, whose keep-out of {radius:.1f} m "
        f"{'holds' if holds else 'misses'} it and {'fits' if radius < room else 'does not fit'} "
        f"the road's {room:.1f} m"
    )
    if holds and radius >= room and route and not is_town(town, site.town):
        # A narrow town is no fault, and that id does not drive there.
        return Finding("Uncertain", True, f"{measured}. Use keepout=footprint in this town.")
    return _finding("Uncertain", holds and radius < room, measured, _ESTIMATOR_REMEDY)


@dataclass(frozen=True, eq=False)
class _SensorCheck:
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
        inside = self.label.box_3d.contains(points, _SLACK)
        return _finding(
            "LiDAR",
            len(points) >= _LEAST_POINTS and inside.mean() >= _LEAST_SHARE,
            f"{inside.sum()} of the {len(points)} returns around a spawned car lie in its box",
            _SENSOR_REMEDY,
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
        return _finding(
            "camera",
            inside.sum() >= max(_LEAST_SHARE * len(inside), 1) and there > _LEAST_RATIO * opposite,
            f"{inside.sum()} of those returns lie in its image box, which it changes by "
            f"{there:.1f} levels, against {opposite:.1f} on the other side",
            _SENSOR_REMEDY,
        )

    def detector(self, name: str, detector: Detector | None) -> Finding:
        found = detector.detect(self.frame) if detector else [self.label.box]
        boxes = np.array([astuple(box) for box in (self.label.box, *found)])
        best = iou(boxes[:1], boxes[1:]).max(initial=0.0)
        return _finding(
            "detector",
            best >= _LEAST_OVERLAP,
            f'the best box of "{name}" overlaps the car\'s by {best:.0%}',
            _DETECTOR_REMEDY,
        )

    def _returns(self) -> FloatArray:
        """Those from anything but the ground, in and around the car's box."""
        points, box_3d = self.frame.points[:, :3], self.label.box_3d
        raised = points[:, 2] > box_3d.z - box_3d.half_height + _ABOVE_GROUND
        near: FloatArray = points[raised & box_3d.contains(points, _AROUND)]
        return near
