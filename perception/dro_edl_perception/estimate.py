"""What perception believes about one obstacle."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self, runtime_checkable

from dro_edl_perception.frame import Detection, SensorFrame
from dro_edl_perception.nig import Nig
from dro_edl_perception.validation.errors import InputError

OBSTACLE_COLUMNS = (
    *("x", "y", "heading", "speed", "half_length", "half_width", "axis_angle"),
    *("lambda_1", "alpha_1", "beta_1", "lambda_2", "alpha_2", "beta_2"),
)
SHAPE_STD_COLUMNS = ("half_length_std", "half_width_std", "heading_std")
MOTION_COLUMNS = ("sideways_speed", "velocity_std_1", "velocity_std_2")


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
    """Along the heading; `sideways_speed` is to the left of it."""
    sideways_speed: float = 0.0
    velocity_std: tuple[float, float] = (0.0, 0.0)
    """Standard deviations of the velocity along the two axes."""
    shape_std: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Standard deviations of the half length, the half width and the heading."""
    z: Nig | None = None
    """The height of the centre in the LiDAR's frame, where known. No controller uses it."""
    half_height: float | None = None
    sparse: bool = False
    """Whether it rests on the 2D box alone, for want of LiDAR points."""

    def __post_init__(self) -> None:
        for name in ("lam", "alpha", "beta", "shape_std", "velocity_std"):
            values, size = getattr(self, name), 3 if name == "shape_std" else 2
            if not hasattr(values, "__len__") or len(values) != size:
                raise InputError(f"Invalid estimate: {name} needs {size} numbers, not {values}.")
        Nig(0.0, self.lam, self.alpha, self.beta)
        names = OBSTACLE_COLUMNS + SHAPE_STD_COLUMNS + MOTION_COLUMNS
        for name, value in zip(names, (*self.row(), *self.shape_std, *self.motion()), strict=True):
            if not math.isfinite(value):
                raise InputError(f"Invalid estimate: {name} must be finite, but is {value}.")
            if value < 0 and (name.startswith("half_") or "_std" in name):
                raise InputError(f"Invalid estimate: {name} must be 0 or more, but is {value}.")

    @property
    def belief(self) -> Nig:
        """The centre's offset from (x, y) along the two axes, shape (2,)."""
        return Nig(0.0, self.lam, self.alpha, self.beta)

    @property
    def velocity(self) -> complex:
        """Along x, plus i times that along y."""
        return complex(self.speed, self.sideways_speed) * cmath.rect(1, self.heading)

    @property
    def stays(self) -> bool:
        """Whether it is sure to stand still."""
        return not (self.speed or any(self.motion()))

    def after(self, seconds: float) -> Self:
        """The belief `seconds` later, if the obstacle keeps its velocity.

        The velocity is known on the same evidence as the place, so λ and α stay. Standard
        deviations add, which holds however the two errors are correlated.
        """
        if self.stays:
            return self
        first, second = (
            (math.sqrt(beta) + seconds * std * math.sqrt((alpha - 1) * lam / (lam + 1))) ** 2
            for lam, alpha, beta, std in zip(
                self.lam, self.alpha, self.beta, self.velocity_std, strict=True
            )
        )
        shift = seconds * self.velocity
        return replace(self, x=self.x + shift.real, y=self.y + shift.imag, beta=(first, second))

    def motion(self) -> tuple[float, float, float]:
        """The values of `MOTION_COLUMNS`."""
        return self.sideways_speed, *self.velocity_std

    def row(self) -> tuple[float, ...]:
        """The values of `OBSTACLE_COLUMNS`."""
        first, second = zip(self.lam, self.alpha, self.beta, strict=True)
        box = (self.x, self.y, self.heading, self.speed, self.half_length, self.half_width)
        return (*box, self.axis_angle, *first, *second)

    @classmethod
    def from_row(
        cls,
        row: Sequence[float],
        shape_std: Sequence[float] = (0, 0, 0),
        motion: Sequence[float] = (0, 0, 0),
    ) -> Self:
        """The inverse of `row` and `motion`."""
        x, y, heading, speed, half_length, half_width, axis_angle, *nig = map(float, row)
        return cls(
            x=x,
            y=y,
            heading=heading,
            speed=speed,
            sideways_speed=float(motion[0]),
            velocity_std=(float(motion[1]), float(motion[2])),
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
