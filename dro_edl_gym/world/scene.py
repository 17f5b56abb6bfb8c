"""One episode's world, with every random choice made, and its state at one instant."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from dro_edl_gym.world.conditions import CLEAR, Conditions
from dro_edl_gym.world.recorded_trajectory import AWAY, RecordedTrajectory
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.trajectory import ActorTrajectory
from dro_edl_perception import Estimate, SensorFrame
from dro_edl_perception.arrays import FloatArray

if TYPE_CHECKING:
    import shapely

DEFAULT_TOWN = "Town10HD"


class Footprint(NamedTuple):
    """An oriented rectangle on the ground, in the world frame. Metres and radians."""

    x: float
    y: float
    heading: float
    half_length: float
    half_width: float

    @property
    def away(self) -> bool:
        """Whether it is of a recorded actor that has not yet appeared, or has left."""
        return self.x >= AWAY


class EgoState(NamedTuple):
    """The ego at its footprint's centre, in the world frame: m, m/s, and a heading in [−π, π]."""

    x: float
    y: float
    heading: float
    speed: float
    steering: float
    """The wheels' present angle [rad]."""
    collided: bool
    """Whether the footprint touched an actor's, or a town's scenery, in the last step."""


@dataclass(frozen=True, kw_only=True)
class Actor:
    """An obstacle on the ground. Without a trajectory, it keeps its speed and heading."""

    kind: str
    """One of `KINDS`."""
    footprint: Footprint
    height: float
    """In metres."""
    speed: float = 0.0
    """Along its heading [m/s]."""
    appearance_seed: int = 0
    """Seeds its body style and colours."""
    trajectory: ActorTrajectory | RecordedTrajectory | None = None

    @property
    def moves(self) -> bool:
        """Whether it moves at any time of the episode."""
        return self.trajectory.moves if self.trajectory else bool(self.speed)

    def at(self, time: float) -> "Actor":
        """One of a scene's actors, `time` seconds into the episode."""
        x, y, heading, *size = self.footprint
        if self.trajectory:
            position = self.trajectory.position(time)
            heading, speed = self.trajectory.heading_and_speed(time, heading)
            footprint = Footprint(position.real, position.imag, heading, *size)
            return replace(self, footprint=footprint, speed=speed)
        if not self.speed:
            return self
        distance = self.speed * time
        x, y = x + distance * math.cos(heading), y + distance * math.sin(heading)
        return replace(self, footprint=Footprint(x, y, heading, *size))


@dataclass(frozen=True, kw_only=True)
class Lidar:
    """Mounted above the centre of the ego's footprint, with its field centred straight ahead."""

    height: float = 1.73
    beams: int = 64
    columns: int = 512
    fov_deg: float = 90.0


@dataclass(frozen=True, kw_only=True)
class Camera:
    """A level pinhole camera that looks straight ahead. The field of view is the horizontal one."""

    width: int = 640
    height: int = 192
    fov_deg: float = 81.0


class Case(NamedTuple):
    """The labels of a scene in a suite. Outside a suite they are empty."""

    family: str = ""
    condition: str = ""
    severity: int = 0
    """From 1 upwards, or 0 where the condition has no levels."""


class Lanes(NamedTuple):
    """A map's roads, in the world frame."""

    surface: "shapely.Geometry"
    dividers: "shapely.Geometry"
    """The lines between lanes."""


class Site(NamedTuple):
    """What a scenario asks of a simulator that has roads of its own."""

    points: tuple[tuple[float, float], ...]
    """The scenario's own route, which gives the length and the shape to look for."""
    across: tuple[float, float] = (0.0, 0.0)
    """The least and the most metres to its left at which there should be road."""
    town: str = DEFAULT_TOWN
    spawn_point: int | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Scene:
    """One episode's initial conditions, as drawn from a scenario. It is ground truth."""

    route: Route
    """The centre line to follow, with the road's edges."""
    start: tuple[float, float, float]
    """The ego's x, y [m] and heading [rad], in the world frame."""
    speed: float
    """The cruising speed, which the reference has [m/s]."""
    time_limit: float
    """After which the episode is truncated [s]."""
    actors: tuple[Actor, ...] = ()
    """The obstacles at time 0."""
    kerbs: bool = False
    """Whether kerbs and pavements line the road."""
    lidar: Lidar = Lidar()
    """The LiDAR's mounting height and resolution."""
    camera: Camera = Camera()
    """The camera's image size and field of view."""
    appearance_seed: int = 0
    """Seeds the scenery, the light and the sensors' noise."""
    start_speed: float | None = None
    """The ego's at time 0 [m/s]. None stands for the cruising speed."""
    conditions: Conditions = CLEAR
    """The weather and the sensors' faults."""
    case: Case = Case()  # noqa: RUF009 - It is frozen.
    """Its place in a suite, for reports."""
    origin: tuple[float, float] = (0.0, 0.0)
    """Added to the world's x and y, it gives the scenario file's, such as UTM [m]."""
    lanes: Lanes | None = None
    """The roads that the sensors see, if they are a map's and not just the route's."""

    @property
    def initial_speed(self) -> float:
        """The ego's at time 0 [m/s]."""
        return self.speed if self.start_speed is None else self.start_speed


@dataclass(frozen=True, kw_only=True, eq=False)
class Snapshot:
    """The state of an episode at one instant, for drawing.

    All is in the world frame but `frame`, whose LiDAR sits above the ego's centre.
    """

    scene: Scene
    """The episode's initial conditions."""
    time: float
    """Since the reset [s]."""
    ego: Footprint
    """The ego's footprint."""
    speed: float
    """The ego's speed [m/s]."""
    actors: Sequence[Actor]
    """The true obstacles, where they are now."""
    estimates: Sequence[Estimate]
    """The estimates that the observation holds."""
    frame: SensorFrame
    """The camera image and the LiDAR scan."""
    path: FloatArray
    """Where the ego's centre has been, shape (N, 2) [m]."""
