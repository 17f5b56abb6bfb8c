"""The three shapes of keep-out that a margin can take. docs/method/safety-rules.md has them."""

import cmath
import math
from collections.abc import Callable
from typing import Literal, TypeAlias, get_args

import numpy as np

from dro_edl_controllers.geometry import Points, points, unit_circle
from dro_edl_controllers.interface import Task
from dro_edl_controllers.safety.keepout import Disc, HalfPlane, Keepout, MinkowskiSum, Rectangle
from dro_edl_controllers.safety.risk import abs_cvar, normal_cvar, square_cvar
from dro_edl_perception import Estimate, Nig
from dro_edl_perception.arrays import FloatArray

Shape: TypeAlias = Literal["paper", "tight", "footprint"]
Margin: TypeAlias = Callable[[Nig], FloatArray]
"""A rule's h for each element of a belief [m]."""
SHAPES: tuple[Shape, ...] = get_args(Shape)
_FEWEST_DISCS = 3
_MAX_BULGE = 0.12  # [m] by which the discs that cover the ego may stand out from its sides
_ELLIPSE_SIDES = 16  # of the polygon that stands for an ellipse, and is at most 2% larger
_WIDEST_MARGIN = 1e6  # [m]: beyond every road, yet distances to its boundary keep their millimetres


def margin_keepout(
    shape: Shape, estimate: Estimate, margin_of: Margin, epsilon: float, task: Task
) -> Keepout:
    """The keep-out of an obstacle whose centre may be off by its margin, the paper's h."""
    centre = complex(estimate.x, estimate.y)
    r_ego, r_obs = radii(estimate, task)
    margin = np.minimum(margin_of(estimate.belief), _WIDEST_MARGIN)
    spread = Rectangle(float(margin[0]), float(margin[1]), estimate.axis_angle)
    match shape:
        case "paper":
            return Disc(centre, r_ego + math.hypot(*(r_obs + margin)))  # ξ_EDL, Proposition 2
        case "tight":
            return MinkowskiSum(centre, [spread], r_ego + r_obs)
        case "footprint":
            boxes = [inflated_footprint(estimate, epsilon), spread]
            outwards = margin_of(estimate.face_belief).tolist() if estimate.faces else []
            return MinkowskiSum(centre, boxes, 0, *cover(task), _planes(estimate, outwards))


def point_keepout(shape: Shape, estimate: Estimate, task: Task, margin: float = 0.0) -> Keepout:
    """The keep-out of an obstacle that is exactly as estimated, grown by `margin` all round."""
    centre = complex(estimate.x, estimate.y)
    if shape == "footprint":
        box = Rectangle(estimate.half_length, estimate.half_width, estimate.heading)
        planes = _planes(estimate, [0.0] * len(estimate.faces))
        return MinkowskiSum(centre, [box], margin, *cover(task), planes)
    return Disc(centre, sum(radii(estimate, task)) + margin)


def ellipse_keepout(
    shape: Shape, estimate: Estimate, ellipse: FloatArray, quantile: float, task: Task
) -> Keepout:
    """The point estimate's keep-out, plus an ellipse that reaches √(nᵀ `ellipse` n) along n.

    A face lies `quantile` of its standard deviations further out.
    """
    squares, axes = np.linalg.eigh(ellipse)
    minor, major = points(axes.T) * np.sqrt(squares.clip(0, _WIDEST_MARGIN**2))
    # A regular polygon is a sum of segments, and so is its image round the ellipse.
    turns = unit_circle(_ELLIPSE_SIDES)[: _ELLIPSE_SIDES // 2] * math.tan(math.pi / _ELLIPSE_SIDES)
    halves = (major * turns.real + minor * turns.imag).tolist()
    segments = [Rectangle(abs(half), 0.0, cmath.phase(half)) for half in halves]
    centre = complex(estimate.x, estimate.y)
    if shape == "footprint":
        box = Rectangle(estimate.half_length, estimate.half_width, estimate.heading)
        planes = _planes(estimate, [quantile * face.std for face in estimate.faces])
        return MinkowskiSum(centre, [box, *segments], 0, *cover(task), planes)
    return MinkowskiSum(centre, segments, sum(radii(estimate, task)))


def _planes(estimate: Estimate, margins: list[float]) -> list[HalfPlane]:
    """The estimate's faces, each moved out by its margin."""
    return [
        HalfPlane(cmath.rect(1, estimate.heading + face.angle), face.reach + margin)
        for face, margin in zip(estimate.faces, margins, strict=True)
    ]


def radii(estimate: Estimate, task: Task) -> tuple[float, float]:
    """The paper's r_ego and r_obs: half the footprints' diagonals."""
    return (
        math.hypot(task.half_length, task.half_width),
        math.hypot(estimate.half_length, estimate.half_width),
    )


def inflated_footprint(estimate: Estimate, epsilon: float) -> Rectangle:
    """Bounds on the CVaR of how far the true footprint reaches along and across the estimated."""
    length, width = estimate.half_length, estimate.half_width
    length_std, width_std, heading_std = estimate.shape_std
    delta, turn, both = normal_cvar(epsilon), abs_cvar(epsilon), square_cvar(epsilon)
    along = length + delta * length_std + (turn * width + both * width_std) * heading_std
    across = width + delta * width_std + (turn * length + both * length_std) * heading_std
    at_any_heading = math.hypot(length, width) + delta * (length_std + width_std)
    return Rectangle(min(along, at_any_heading), min(across, at_any_heading), estimate.heading)


def cover(task: Task) -> tuple[Points, float]:
    """The centres and the radius of equal discs that together cover the ego's footprint."""
    longest = math.sqrt((task.half_width + _MAX_BULGE) ** 2 - task.half_width**2)
    count = max(math.ceil(task.half_length / longest), _FEWEST_DISCS)
    half = task.half_length / count
    centres = [(2 * k + 1 - count) * half for k in range(count)]
    return np.array(centres, complex), math.hypot(half, task.half_width)
