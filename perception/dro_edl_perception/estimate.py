"""The belief about one obstacle, and the protocol of what produces it."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self, runtime_checkable

from dro_edl_perception.frame import Detection, SensorFrame
from dro_edl_perception.nig import Nig
from dro_edl_perception.validation.errors import InputError

OBSTACLE_COLUMNS = (
    *("x", "y", "heading", "speed", "half_length", "half_width", "axis_angle"),
    *("lambda_1", "alpha_1", "beta_1", "lambda_2", "alpha_2", "beta_2"),
)
"""The 13 columns of an obstacle's row, in an observation and in CSV files.

They are the fields of `Estimate`, in metres, seconds and radians. The suffixes 1 and 2 name
its two axes.
"""
SHAPE_STD_COLUMNS = ("half_length_std", "half_width_std", "heading_std")
"""The names of the values in `Estimate.shape_std`."""
MOTION_COLUMNS = ("sideways_speed", "velocity_std_1", "velocity_std_2")
"""The names of the values of `Estimate.motion`."""
MAX_FACES = 4


class Face(NamedTuple):
    """A belief about how far an obstacle's footprint reaches in one direction."""

    angle: float
    """The direction, anticlockwise from the estimate's heading [rad]."""
    reach: float
    """How far the footprint reaches that way, from the estimate's centre [m]."""
    std: float
    """The standard deviation of that, above 0 [m]. It holds all errors of place and shape."""


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """An obstacle's box, whose centre has a NIG belief along each of two axes.

    Axis 1 points along `axis_angle`, and axis 2 to its left. Angles run anticlockwise from x. An
    estimator gives estimates in the LiDAR's frame (x forward, y left); a tracker and an
    observation give them in a fixed frame. All fields are given by keyword.

    Raises:
        InputError: If a value is not finite or out of range, or a tuple has the wrong length.
    """

    x: float
    """The centre's x, which with `y` is the NIG's γ [m]."""
    y: float
    """The centre's y [m]."""
    heading: float
    """The direction of the box's length [rad]."""
    half_length: float
    """Half the box's size along its heading [m]."""
    half_width: float
    """Half the box's size across its heading [m]."""
    lam: tuple[float, float]
    """The NIG's λ on each axis, above 0."""
    alpha: tuple[float, float]
    """The NIG's α on each axis, above 1."""
    beta: tuple[float, float]
    """The NIG's β on each axis, above 0 [m²]."""
    axis_angle: float = 0.0
    """The direction of axis 1 [rad]."""
    speed: float = 0.0
    """The velocity along the heading [m/s]."""
    sideways_speed: float = 0.0
    """The velocity to the left of the heading [m/s]."""
    velocity_std: tuple[float, float] = (0.0, 0.0)
    """Standard deviations of the velocity along the two axes [m/s]."""
    shape_std: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Standard deviations of the half length [m], the half width [m] and the heading [rad]."""
    faces: tuple[Face, ...] = ()
    """Up to four directions in which the scan bounds the footprint, wherever its centre is."""
    z: Nig | None = None
    """The height of the centre in the LiDAR's frame [m], where known. No controller uses it."""
    half_height: float | None = None
    """Half the box's height [m], where known."""
    sparse: bool = False
    """Whether it is the monocular fallback's: from the 2D box alone, for want of LiDAR points."""

    def __post_init__(self) -> None:
        for name in ("lam", "alpha", "beta", "shape_std", "velocity_std"):
            values, size = getattr(self, name), 3 if name == "shape_std" else 2
            if not hasattr(values, "__len__") or len(values) != size:
                raise InputError(f"Invalid estimate: {name} needs {size} numbers, not {values}.")
        if not self._plainly_valid():
            self._check()

    def _plainly_valid(self) -> bool:
        """A quick test, since a tracker makes many. `_check` has the last word."""
        try:
            sizes = self.half_length, self.half_width, *self.shape_std, *self.velocity_std
            positive = *self.lam, *self.beta, min(self.alpha) - 1, *(f.std for f in self.faces)
            others = self.x, self.y, self.heading, self.axis_angle, self.speed, self.sideways_speed
            total = math.fsum((*sizes, *positive, *others, *self.alpha, *map(sum, self.faces)))
        except (TypeError, ValueError, AttributeError, OverflowError):
            return False
        few = len(self.faces) <= MAX_FACES
        return few and math.isfinite(total) and min(sizes) >= 0 and min(positive) > 0

    def _check(self) -> None:
        Nig(0.0, self.lam, self.alpha, self.beta)
        names = OBSTACLE_COLUMNS + SHAPE_STD_COLUMNS + MOTION_COLUMNS
        for name, value in zip(names, (*self.row(), *self.shape_std, *self.motion()), strict=True):
            if not math.isfinite(value):
                raise InputError(f"Invalid estimate: {name} must be finite, but is {value}.")
            if value < 0 and (name.startswith("half_") or "_std" in name):
                raise InputError(f"Invalid estimate: {name} must be 0 or more, but is {value}.")
        if len(self.faces) > MAX_FACES or not all(
            isinstance(face, Face) and face.std > 0 and math.isfinite(sum(face))
            for face in self.faces
        ):
            raise InputError(
                f"Invalid estimate: faces needs up to {MAX_FACES} of Face, each finite and with a "
                f"std above 0, not {self.faces}."
            )

    @property
    def belief(self) -> Nig:
        """The NIG of the centre's offset from (x, y) along the two axes [m], of shape (2,)."""
        return Nig(0.0, self.lam, self.alpha, self.beta)

    @property
    def centre_std(self) -> tuple[float, float]:
        """Of the centre along the two axes, aleatoric and epistemic together [m]."""
        first, second = (
            math.sqrt(beta / beta_of(1.0, lam, alpha))
            for lam, alpha, beta in zip(self.lam, self.alpha, self.beta, strict=True)
        )
        return first, second

    @property
    def face_belief(self) -> Nig:
        """The NIG of each face's error [m], with the lesser λ and α of the centre's two axes."""
        lam, alpha = min(self.lam), min(self.alpha)
        return Nig(0.0, lam, alpha, [beta_of(face.std, lam, alpha) for face in self.faces])

    @property
    def velocity(self) -> complex:
        """The velocity in the estimate's frame, as the complex number vx + i·vy [m/s]."""
        return complex(self.speed, self.sideways_speed) * cmath.rect(1, self.heading)

    @property
    def stays(self) -> bool:
        """Whether it is certainly stationary: its velocity and `velocity_std` are all 0."""
        return not (self.speed or any(self.motion()))

    def after(self, seconds: float) -> Self:
        """Predict the belief under a constant-velocity model.

        The velocity rests on the same evidence as the position, so λ and α stay. Standard
        deviations add, which is a bound however the two errors are correlated.

        Args:
            seconds: How far ahead to predict, 0 or more [s].

        Returns:
            The estimate with its centre moved, and its β and its faces' `std` grown.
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
        faces, (one, two) = [], self.velocity_std
        for angle, reach, std in self.faces:
            turn = cmath.rect(seconds, angle + self.heading - self.axis_angle)
            faces.append(Face(angle, reach, std + abs(turn.real) * one + abs(turn.imag) * two))
        x, y = self.x + shift.real, self.y + shift.imag
        return replace(self, x=x, y=y, beta=(first, second), faces=tuple(faces))

    def motion(self) -> tuple[float, float, float]:
        """`sideways_speed` and the two values of `velocity_std` [m/s]."""
        return self.sideways_speed, *self.velocity_std

    def row(self) -> tuple[float, ...]:
        """The 13 values of `OBSTACLE_COLUMNS`, in that order."""
        first, second = zip(self.lam, self.alpha, self.beta, strict=True)
        box = (self.x, self.y, self.heading, self.speed, self.half_length, self.half_width)
        return (*box, self.axis_angle, *first, *second)

    @classmethod
    def from_row(
        cls,
        row: Sequence[float],
        shape_std: Sequence[float] = (0, 0, 0),
        motion: Sequence[float] = (0, 0, 0),
        faces: Sequence[Sequence[float]] = (),
    ) -> Self:
        """Build an estimate from arrays: the inverse of `row` and `motion`.

        Args:
            row: The 13 values of `OBSTACLE_COLUMNS`.
            shape_std: Standard deviations of the half length [m], the half width [m] and the
                heading [rad].
            motion: `sideways_speed` and the two values of `velocity_std` [m/s].
            faces: Rows of the three values of a `Face`. One whose `std` is 0 is left out.

        Returns:
            The estimate, in the frame of the row.

        Raises:
            InputError: If a value is not finite or out of range.
        """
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
            faces=tuple(Face(*map(float, face)) for face in faces if face[2]),
        )

    def to_world(self, x: float, y: float, heading: float) -> Self:
        """Transform the estimate from its sensor's frame to a fixed frame.

        Args:
            x: The sensor's x in the fixed frame [m].
            y: The sensor's y in the fixed frame [m].
            heading: The sensor's heading in the fixed frame [rad].

        Returns:
            The estimate in the fixed frame, with its angles between −π and π.
        """
        cos, sin = math.cos(heading), math.sin(heading)
        return replace(
            self,
            x=x + cos * self.x - sin * self.y,
            y=y + sin * self.x + cos * self.y,
            heading=math.remainder(self.heading + heading, math.tau),
            axis_angle=math.remainder(self.axis_angle + heading, math.tau),
        )


def beta_of(std: float, lam: float, alpha: float) -> float:
    """The β at which the aleatoric and the epistemic variance add up to `std` squared."""
    return std**2 * (alpha - 1) * lam / (lam + 1)


@runtime_checkable
class Perception(Protocol):
    """The protocol of an estimator: what the environment's `perception=` takes."""

    def estimate(self, frame: SensorFrame, detections: Sequence[Detection]) -> Sequence[Estimate]:
        """Estimate the obstacles that the detections show.

        Args:
            frame: The image, the scan and their calibration.
            detections: 2D boxes in the frame's image. There may be none.

        Returns:
            The obstacles in the LiDAR's frame, as a rule one for each detection.
        """
        ...
