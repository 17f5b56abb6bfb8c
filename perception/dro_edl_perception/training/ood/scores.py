"""Out-of-distribution scores: how far an input lies from the training data, and geometric cues."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from dro_edl_perception.training.network import frustum_span, strongest_cluster
from dro_edl_perception.training.ood.rescale import Rescaling

_PROTOTYPES = 512
_ROUNDS = 8  # of k-means
_AFLOAT = 0.15  # [m] above the lowest return, at which a 2D box does not end on the ground
_MOST_ZOOM = 4.0
_TOWERING = 1.75  # times the usual height, up to which the network keeps to the returns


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


class OodScores(NamedTuple):
    """Each has the shape (B, 1), and is 0 for a typical training input."""

    look: Tensor
    """How far the features lie from all prototypes: 1 at the training data's 99th percentile."""
    height: Tensor
    """The share by which the object seems taller or lower than is usual."""
    width: Tensor
    """The share by which it seems wider or narrower than its estimated box."""
    rival: Tensor
    """The chance that returns which the network passed over are the object's."""


class OodScorer(nn.Module):
    """Made from the network's features (N, F) and the cues of N training inputs."""

    def __init__(self, features: Tensor, cues: Cues) -> None:
        super().__init__()
        self._middle = nn.Buffer(features.mean(dim=0))
        # Distances are measured on other inputs than made the prototypes, as later ones will be.
        self._prototypes = nn.Buffer(_k_means(self._direction(features[::2])))
        self._usual, self._rare = _quantiles(self._distance(features[1::2]), 0.5, 0.99)
        self._height = _Band.of(cues.rise * cues.near, cues.whole_height)
        self._width = _Band.of(cues.width_ratio, cues.whole_width)
        [self._ground] = _quantiles(cues.foot * cues.near, 0.5)
        [tilt] = _quantiles((cues.foot - self._ground / cues.near).abs(), 0.68)
        self._tilt = max(tilt, 1e-3)

    def forward(self, features: Tensor, cues: Cues) -> OodScores:
        look = (self._distance(features) - self._usual).relu() / max(self._rare - self._usual, 1e-3)
        rival = self._rival(cues, look)
        distance = cues.near + rival * (cues.cluster - cues.near)
        return OodScores(
            look=look,
            height=self._height.misfit(cues.rise * distance, cues.whole_height),
            width=self._width.misfit(cues.width_ratio, cues.whole_width),
            rival=rival,
        )

    def zoom(self, points: Tensor, view: Tensor, cluster: Tensor) -> Rescaling:
        """Brings what stands on the ground, and is low or far too tall, to the usual height."""
        foot, height = view[:, 3:4], frustum_span(view)[:, 1:] * cluster
        # Behind an occluder, the box's lowest rays go on to reach ground that lies further down.
        # If none gets past, the usual place of the ground must tell.
        lowest = points[..., 2].amin(dim=1, keepdim=True)
        stands = foot * cluster - lowest < _AFLOAT
        stands &= foot - self._ground / cluster < self._tilt
        stands &= whole_height(view) > 0
        # A long object's middle lies well behind the corner that gives its box the height.
        near = torch.minimum(lowest / foot.clamp(max=-1e-3), cluster).clamp(min=0.5)
        near_height = height * near / cluster
        tall = (near_height > _TOWERING * self._height.median) & (cluster - near < 2 * near_height)
        low = height < self._height.low
        factor = self._height.median / torch.where(tall, near_height, height)
        factor = torch.where(stands & (low | tall), factor.clamp(1 / _MOST_ZOOM, _MOST_ZOOM), 1.0)
        return Rescaling(factor, torch.where(tall, near, cluster), foot)

    def _direction(self, features: Tensor) -> Tensor:
        return functional.normalize(features - self._middle, dim=1)

    def _distance(self, features: Tensor) -> Tensor:
        nearest = (self._direction(features) @ self._prototypes.T).amax(dim=1, keepdim=True)
        return (2 - 2 * nearest).clamp(min=0.0).sqrt()

    def _rival(self, cues: Cues, look: Tensor) -> Tensor:
        """A network that knows one size takes a low object for an occluder with a car behind it.

        The ground tells the two apart: a 2D box ends where its object stands.
        """
        estimate, cluster = (
            ((cues.foot - self._ground / distance) / self._tilt).square()
            for distance in (cues.near, cues.cluster)
        )
        by_ground = 2.5 * ((1 + estimate / 4) / (1 + cluster / 4)).log()  # Student-t, 4 degrees
        return (by_ground * cues.whole_height + 2 * look - 1).sigmoid() * cues.gap.clamp(max=1.0)


class _Band(NamedTuple):
    """Where nine in ten of the training values of a positive quantity lie."""

    low: float
    median: float
    high: float

    @classmethod
    def of(cls, values: Tensor, whole: Tensor) -> "_Band":
        low, median, high = _quantiles(
            values[whole > 0] if whole.any() else values, 0.05, 0.5, 0.95
        )
        return cls(min(low, 0.99 * median), median, max(high, 1.01 * median))

    def misfit(self, value: Tensor, whole: Tensor) -> Tensor:
        """The share by which `value` is off the median, faded in from the band's edge."""
        over = (value - self.high) / (self.high - self.median)
        # What the image cuts off may seem too small, but not too large.
        under = whole * (self.low - value) / (self.median - self.low)
        return (2 * torch.maximum(over, under)).clamp(0.0, 1.0) * (value / self.median - 1).abs()


def _k_means(directions: Tensor) -> Tensor:
    """Unit vectors that sum up the given ones, which come in random order."""
    prototypes = directions[: min(_PROTOTYPES, len(directions) // 4)]
    for _ in range(_ROUNDS):
        nearest = (directions @ prototypes.T).argmax(dim=1)
        prototypes = functional.normalize(prototypes.index_add(0, nearest, directions), dim=1)
    return prototypes


def _quantiles(values: Tensor, *shares: float) -> list[float]:
    return [float(values.quantile(share)) for share in shares]
