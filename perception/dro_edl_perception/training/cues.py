"""What the frustum's geometry says about an estimate, with nothing learned."""

from typing import NamedTuple

import torch
from torch import Tensor

from dro_edl_perception.training.network import frustum_span, strongest_cluster


class Cues(NamedTuple):
    """Each has the shape (B, 1). Lengths are metres, and ranges run along the line of sight."""

    near: Tensor
    """The range of the estimated box's near side."""
    cluster: Tensor
    """The `central_range`."""
    gap: Tensor
    """How far those lie before or behind the estimated box; 0 within it."""
    depth: Tensor
    """How far the estimated box reaches from its centre along the line of sight."""
    breadth: Tensor
    """How far it reaches across that line."""
    width_ratio: Tensor
    """The frustum's width at the centre, against the estimated box's."""
    rise: Tensor
    """The frustum's height for each metre of range."""
    foot: Tensor
    """The slope of the frustum's bottom side."""
    whole_width: Tensor
    """1 if the image cuts off neither the left nor the right side, else 0."""
    whole_height: Tensor
    """The same for the top and the bottom."""


def central_range(points: Tensor) -> Tensor:
    """(B, 1): the range of the returns that fill the middle of the 2D box."""
    central = (1 - points[..., 3:].square()).clamp(min=0.0)
    cluster = strongest_cluster(points[..., :3], central[..., :1] * central[..., 1:])
    return cluster[:, :1].clamp(min=0.5)


def whole_height(view: Tensor) -> Tensor:
    return 1 - torch.maximum(view[:, 5:6], view[:, 7:8])


def read_cues(cluster: Tensor, view: Tensor, gamma: Tensor) -> Cues:
    """From batches of `central_range`, of the view, and of the boxes (B, 7) that were estimated."""
    centre, length, width = gamma[:, :1].clamp(min=0.5), gamma[:, 3:4], gamma[:, 4:5]
    cos, sin = gamma[:, 6:].cos().abs(), gamma[:, 6:].sin().abs()
    depth, breadth = length * cos + width * sin, length * sin + width * cos
    span, whole = frustum_span(view), 1 - view[:, 4:8]
    return Cues(
        near=(centre - depth).clamp(min=0.5),
        cluster=cluster,
        gap=((cluster - centre).abs() - depth).clamp(min=0.0),
        depth=depth,
        breadth=breadth,
        width_ratio=span[:, :1] * centre / (2 * breadth),
        rise=span[:, 1:],
        foot=view[:, 3:4],
        whole_width=whole[:, :1] * whole[:, 2:3],
        whole_height=whole_height(view),
    )
