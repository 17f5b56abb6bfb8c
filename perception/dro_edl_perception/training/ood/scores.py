"""Out-of-distribution (OOD) scores: feature distance, size mismatch and a ground-plane check.

The geometric cues behind the last two involve nothing learned.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from dro_edl_perception.training.network import frustum_span, strongest_cluster
from dro_edl_perception.training.ood.rescale import Rescaling

_PROTOTYPES = 512
_ITERATIONS = 8  # of k-means
_GROUND_CONTACT = 0.15  # [m] above the lowest return, within which a 2D box ends on the ground
_MAX_RESCALING = 4.0
_TALL_RATIO = 1.75  # times the median height, up to which the network follows the returns


class GeometricCues(NamedTuple):
    """A frustum's geometry against its estimated box.

    Each has the shape (B, 1). Lengths are metres, and ranges run along the line of sight.
    """

    near: Tensor
    """The range of the estimated box's near side."""
    cluster_range: Tensor
    """The `central_range`."""
    gap: Tensor
    """How far that lies before or behind the estimated box; 0 within it."""
    depth: Tensor
    """How far the estimated box reaches from its centre along the line of sight."""
    breadth: Tensor
    """How far it reaches across that line."""
    width_ratio: Tensor
    """The frustum's width at the centre, against the estimated box's."""
    rise: Tensor
    """The frustum's height for each metre of range."""
    bottom_slope: Tensor
    """The slope of the frustum's bottom side."""
    full_width: Tensor
    """1 if the image cuts off neither the left nor the right side, else 0."""
    full_height: Tensor
    """The same for the top and the bottom."""


def central_range(points: Tensor) -> Tensor:
    """(B, 1): the range of the returns that fill the middle of the 2D box."""
    central = (1 - points[..., 3:].square()).clamp(min=0.0)
    cluster_range = strongest_cluster(points[..., :3], central[..., :1] * central[..., 1:])
    return cluster_range[:, :1].clamp(min=0.5)


def full_height(view: Tensor) -> Tensor:
    """(B, 1): 1 if the image truncates neither the top nor the bottom, else 0."""
    return 1 - torch.maximum(view[:, 5:6], view[:, 7:8])


def geometric_cues(cluster_range: Tensor, view: Tensor, gamma: Tensor) -> GeometricCues:
    """The cues, from batches of `central_range`, of the "view" input and of boxes (B, 7)."""
    centre, length, width = gamma[:, :1].clamp(min=0.5), gamma[:, 3:4], gamma[:, 4:5]
    cos, sin = gamma[:, 6:].cos().abs(), gamma[:, 6:].sin().abs()
    depth, breadth = length * cos + width * sin, length * sin + width * cos
    span, untruncated = frustum_span(view), 1 - view[:, 4:8]
    return GeometricCues(
        near=(centre - depth).clamp(min=0.5),
        cluster_range=cluster_range,
        gap=((cluster_range - centre).abs() - depth).clamp(min=0.0),
        depth=depth,
        breadth=breadth,
        width_ratio=span[:, :1] * centre / (2 * breadth),
        rise=span[:, 1:],
        bottom_slope=view[:, 3:4],
        full_width=untruncated[:, :1] * untruncated[:, 2:3],
        full_height=full_height(view),
    )


class OodScores(NamedTuple):
    """Each has the shape (B, 1), and is 0 for a typical training input."""

    feature_distance: Tensor
    """The distance to the nearest prototype: 1 at the training data's 99th percentile."""
    height_mismatch: Tensor
    """The share by which the object seems taller or lower than the training median."""
    width_mismatch: Tensor
    """The share by which it seems wider or narrower than its estimated box."""
    wrong_cluster: Tensor
    """The probability that the network segmented the wrong LiDAR cluster."""


class Excess(nn.Module):
    """Rescales each column of `samples` (N, K): 0 up to its median, 1 at its 99th percentile."""

    def __init__(self, samples: Tensor) -> None:
        super().__init__()
        median, p99 = samples.quantile(samples.new_tensor([0.5, 0.99]), dim=0)
        self._median, self._unit = nn.Buffer(median), nn.Buffer((p99 - median).clamp(min=1e-3))

    def forward(self, values: Tensor) -> Tensor:
        return (values - self._median).relu() / self._unit


class FeatureDistance(nn.Module):
    """(B, 1): the `Excess` of the distance to the nearest prototype of the features (N, F)."""

    def __init__(self, features: Tensor) -> None:
        super().__init__()
        self._mean = nn.Buffer(features.mean(dim=0))
        self._prototypes = nn.Buffer(_k_means(self._direction(features[::2])))
        # The quantiles are of inputs held out from k-means, as later inputs will be.
        self._excess = Excess(self._prototype_distance(features[1::2]))

    def forward(self, features: Tensor) -> Tensor:
        excess: Tensor = self._excess(self._prototype_distance(features))
        return excess

    def _direction(self, features: Tensor) -> Tensor:
        return functional.normalize(features - self._mean, dim=1)

    def _prototype_distance(self, features: Tensor) -> Tensor:
        nearest = (self._direction(features) @ self._prototypes.T).amax(dim=1, keepdim=True)
        return (2 - 2 * nearest).clamp(min=0.0).sqrt()


class OodScorer(nn.Module):
    """Computes `OodScores`. It is fitted to the features (N, F) and cues of N training inputs."""

    def __init__(self, features: Tensor, cues: GeometricCues) -> None:
        super().__init__()
        self._feature_distance = FeatureDistance(features)
        self._height = _Percentiles.of(cues.rise * cues.near, cues.full_height)
        self._width = _Percentiles.of(cues.width_ratio, cues.full_width)
        [self._ground] = _quantiles(cues.bottom_slope * cues.near, 0.5)
        [tilt] = _quantiles((cues.bottom_slope - self._ground / cues.near).abs(), 0.68)
        self._tilt = max(tilt, 1e-3)

    def forward(self, features: Tensor, cues: GeometricCues) -> OodScores:
        feature_distance = self._feature_distance(features)
        wrong_cluster = self._wrong_cluster(cues, feature_distance)
        distance = cues.near + wrong_cluster * (cues.cluster_range - cues.near)
        return OodScores(
            feature_distance=feature_distance,
            height_mismatch=self._height.mismatch(cues.rise * distance, cues.full_height),
            width_mismatch=self._width.mismatch(cues.width_ratio, cues.full_width),
            wrong_cluster=wrong_cluster,
        )

    def rescaling(self, points: Tensor, view: Tensor, cluster_range: Tensor) -> Rescaling:
        """Scales what stands on the ground, and is low or far too tall, to the median height."""
        bottom_slope, height = view[:, 3:4], frustum_span(view)[:, 1:] * cluster_range
        # Behind an occluder, the box's lowest rays go on to reach ground that lies further down.
        # If none gets past, the training data's ground plane must tell.
        lowest = points[..., 2].amin(dim=1, keepdim=True)
        stands = bottom_slope * cluster_range - lowest < _GROUND_CONTACT
        stands &= bottom_slope - self._ground / cluster_range < self._tilt
        stands &= full_height(view) > 0
        # A long object's middle lies well behind the corner that gives its box the height.
        near = torch.minimum(lowest / bottom_slope.clamp(max=-1e-3), cluster_range).clamp(min=0.5)
        near_height = height * near / cluster_range
        tall = (near_height > _TALL_RATIO * self._height.median) & (
            cluster_range - near < 2 * near_height
        )
        low = height < self._height.low
        factor = self._height.median / torch.where(tall, near_height, height)
        factor = torch.where(
            stands & (low | tall), factor.clamp(1 / _MAX_RESCALING, _MAX_RESCALING), 1.0
        )
        return Rescaling(factor, torch.where(tall, near, cluster_range), bottom_slope)

    def _wrong_cluster(self, cues: GeometricCues, feature_distance: Tensor) -> Tensor:
        """A network that knows one size takes a low object for an occluder with a car behind it.

        The ground plane tells the two apart: a 2D box ends where its object stands.
        """
        estimate, cluster_range = (
            ((cues.bottom_slope - self._ground / distance) / self._tilt).square()
            for distance in (cues.near, cues.cluster_range)
        )
        by_ground = (
            2.5 * ((1 + estimate / 4) / (1 + cluster_range / 4)).log()
        )  # Student-t, 4 degrees
        return (by_ground * cues.full_height + 2 * feature_distance - 1).sigmoid() * cues.gap.clamp(
            max=1.0
        )


class _Percentiles(NamedTuple):
    """The 5th, 50th and 95th percentile of a positive quantity in the training data."""

    low: float
    median: float
    high: float

    @classmethod
    def of(cls, values: Tensor, untruncated: Tensor) -> "_Percentiles":
        low, median, high = _quantiles(
            values[untruncated > 0] if untruncated.any() else values, 0.05, 0.5, 0.95
        )
        return cls(min(low, 0.99 * median), median, max(high, 1.01 * median))

    def mismatch(self, value: Tensor, untruncated: Tensor) -> Tensor:
        """The share by which `value` is off the median, faded in from the band's edge."""
        over = (value - self.high) / (self.high - self.median)
        # What the image cuts off may seem too small, but not too large.
        under = untruncated * (self.low - value) / (self.median - self.low)
        return (2 * torch.maximum(over, under)).clamp(0.0, 1.0) * (value / self.median - 1).abs()


def _k_means(directions: Tensor) -> Tensor:
    """Spherical k-means: prototypes of unit vectors, which come in random order."""
    prototypes = directions[: min(_PROTOTYPES, len(directions) // 4)]
    for _ in range(_ITERATIONS):
        nearest = (directions @ prototypes.T).argmax(dim=1)
        prototypes = functional.normalize(prototypes.index_add(0, nearest, directions), dim=1)
    return prototypes


def _quantiles(values: Tensor, *shares: float) -> list[float]:
    return [float(values.quantile(share)) for share in shares]
