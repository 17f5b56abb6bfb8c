"""What perception believes about one obstacle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self, runtime_checkable

from dro_edl_perception.detection import Detection
from dro_edl_perception.errors import InputError
from dro_edl_perception.frame import SensorFrame
from dro_edl_perception.nig import Nig

OBSTACLE_COLUMNS = (
    *("x", "y", "heading", "speed", "half_length", "half_width", "axis_angle"),
    *("lambda_1", "alpha_1", "beta_1", "lambda_2", "alpha_2", "beta_2"),
)
SHAPE_STD_COLUMNS = ("half_length_std", "half_width_std", "heading_std")


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A box whose centre has a NIG along each of two axes. Metres, seconds and radians.

    (x, y) is γ. Axis 1 points along `axis_angle` and axis 2 to its left; `lam`, `alpha` and
    `beta` hold one value for each.
    """

    x: float
    y: float
    heading: float
    half_length: float
    half_width: float
    lam: tuple[float, float]
    alpha: tuple[float, float]
    beta: tuple[float, float]
    axis_angle: float = 0.0
    speed: float = 0.0
    shape_std: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Standard deviations of the half length, the half width and the heading."""
    z: Nig | None = None
    """The height of the centre in the LiDAR's frame, where known. No controller uses it."""
    half_height: float | None = None
    sparse: bool = False
    """Whether it rests on the 2D box alone, for want of LiDAR points."""

    def __post_init__(self) -> None:
        for name, size in (("lam", 2), ("alpha", 2), ("beta", 2), ("shape_std", 3)):
            values = getattr(self, name)
            if not hasattr(values, "__len__") or len(values) != size:
                raise InputError(f"Invalid estimate: {name} needs {size} numbers, not {values}.")
        Nig(0.0, self.lam, self.alpha, self.beta)
        names = OBSTACLE_COLUMNS + SHAPE_STD_COLUMNS
        for name, value in zip(names, (*self.row(), *self.shape_std), strict=True):
            if not math.isfinite(value):
                raise InputError(f"Invalid estimate: {name} must be finite, but is {value}.")
            if value < 0 and (name.startswith("half_") or name.endswith("_std")):
                raise InputError(f"Invalid estimate: {name} must be 0 or more, but is {value}.")

    @property
    def belief(self) -> Nig:
        """The centre's offset from (x, y) along the two axes, shape (2,)."""
        return Nig(0.0, self.lam, self.alpha, self.beta)

    def row(self) -> tuple[float, ...]:
        """The values of `OBSTACLE_COLUMNS`."""
        first, second = zip(self.lam, self.alpha, self.beta, strict=True)
        box = (self.x, self.y, self.heading, self.speed, self.half_length, self.half_width)
        return (*box, self.axis_angle, *first, *second)

    @classmethod
    def from_row(cls, row: Sequence[float], shape_std: Sequence[float] = (0, 0, 0)) -> Self:
        """The inverse of `row`."""
        x, y, heading, speed, half_length, half_width, axis_angle, *nig = map(float, row)
        return cls(
            x=x,
            y=y,
            heading=heading,
            speed=speed,
            half_length=half_length,
            half_width=half_width,
            axis_angle=axis_angle,
            lam=(nig[0], nig[3]),
            alpha=(nig[1], nig[4]),
            beta=(nig[2], nig[5]),
            shape_std=(float(shape_std[0]), float(shape_std[1]), float(shape_std[2])),
        )

    def to_world(self, x: float, y: float, heading: float) -> Self:
        """This estimate in the frame in which its sensor has the given pose."""
        cos, sin = math.cos(heading), math.sin(heading)
        return replace(
            self,
            x=x + cos * self.x - sin * self.y,
            y=y + sin * self.x + cos * self.y,
            heading=math.remainder(self.heading + heading, math.tau),
            axis_angle=math.remainder(self.axis_angle + heading, math.tau),
        )


@runtime_checkable
class Perception(Protocol):
    """What `perception=` takes."""

    def estimate(self, frame: SensorFrame, detections: Sequence[Detection]) -> Sequence[Estimate]:
        """The obstacles in the LiDAR's frame, as a rule one for each detection."""
        ...
