"""The evidential network, after Frustum PointNets: segment the points, fit a box, and refine it.

Its layers' attribute names are the weights' names in checkpoints and ONNX files.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from dro_edl_perception.box import TYPICAL_HALF_SIZE
from dro_edl_perception.estimator.frustum import CROP, VIEW

# A sample pins down a variance only if the fourth moment exists, which takes α above 2. The plain
# network lets the centre's α come close to 1, as the paper's does.
_ALPHA_FLOOR = (2.0,) * 7
_PLAIN_ALPHA_FLOOR = (1.01, 1.01, 1.01, 2.0, 2.0, 2.0, 2.0)
_FEATURES = 192
_IMAGE_FEATURES = 32


class BoxProposal(NamedTuple):
    """A batch of boxes in the frustum's frame."""

    centre: Tensor
    """(B, 3) [m]."""
    half_size: Tensor
    """(B, 3) [m]."""
    axis: Tensor
    """(B, 2), along (cos 2θ, sin 2θ), which is the same for a heading θ and its reverse."""

    @property
    def heading(self) -> Tensor:
        """(B, 1), in [−π/2, π/2]."""
        # The half-angle formula, because ONNX has no atan2.
        cos, sin = functional.normalize(self.axis, dim=1).chunk(2, dim=1)
        right = torch.atan(sin / (1 + cos.abs()))
        left = torch.where(sin < 0, -torch.pi / 2, torch.pi / 2) - right
        return torch.where(cos < 0, left, right)


class Prediction(NamedTuple):
    """The network's output for a batch, in the frustums' frames."""

    gamma: Tensor
    """(B, 7): the fields of a `Box`. λ, α and β have the same shape."""
    lam: Tensor
    alpha: Tensor
    beta: Tensor
    foreground: Tensor
    """(B, POINTS): each point's logit of lying on the object."""
    proposals: tuple[BoxProposal, BoxProposal]
    """The rough box and the refined one."""
    features: Tensor
    """(B, F): the penultimate features of both stages."""


def squared_scale(lam: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
    """The squared scale of a NIG's predictive Student-t."""
    return beta * (1 + lam) / (lam * alpha)


def beta_for(squared: Tensor, lam: Tensor, alpha: Tensor) -> Tensor:
    """The β that gives this `squared_scale`."""
    return squared * alpha * lam / (1 + lam)


class EvidentialNetwork(nn.Module):
    """Deep evidential regression of a 3D box, from batches of `Frustum.inputs()`."""

    def __init__(self, *, plain: bool = False) -> None:
        super().__init__()
        self._alpha_floor = _PLAIN_ALPHA_FLOOR if plain else _ALPHA_FLOOR
        self.look = _ImageEncoder()  # The saved weights fix this name.
        self.segment = _Segmenter()
        self.rough = _PointEncoder(6, VIEW + 4 + _IMAGE_FEATURES, widths=(32, 64))
        self.fine = _PointEncoder(8, _FEATURES + 9, widths=(48, 96))
        self.rough_box = nn.Linear(_FEATURES, 9)
        self.fine_box = nn.Linear(_FEATURES, 8)
        self.evidence = nn.Sequential(nn.Linear(_FEATURES, 96), nn.SiLU(), nn.Linear(96, 14))
        for head in (self.rough_box, self.fine_box):
            nn.init.normal_(head.weight, std=0.003)
            nn.init.zeros_(head.bias)

    def forward(self, points: Tensor, crop: Tensor, view: Tensor) -> Prediction:
        foreground = self.segment(points, view)
        weight = foreground.detach().sigmoid()[..., None]
        rough, first = self._propose(points, weight, self.look(crop), view)
        fine, features = self._refine(points, weight, rough, first)

        log_scale, tail = self.evidence(features).split(7, dim=1)
        alpha = tail.new_tensor(self._alpha_floor) + (tail + 0.5).clamp(-8.0, 4.0).exp()
        # The likelihood sees λ and β only through the scale of the predictive Student-t. In the
        # conjugate prior, μ rests on λ observations and σ² on 2α: let them be the same ones.
        lam = 2 * alpha
        beta = beta_for((2 * (log_scale - 1.5).clamp(-6.0, 4.0)).exp(), lam, alpha)
        gamma = torch.cat([fine.centre, fine.half_size, fine.heading], dim=1)
        features = torch.cat([first, features], dim=1)
        return Prediction(gamma, lam, alpha, beta, foreground, (rough, fine), features)

    def _propose(
        self, points: Tensor, weight: Tensor, image_features: Tensor, view: Tensor
    ) -> tuple[BoxProposal, Tensor]:
        anchor = strongest_cluster(points[..., :3], weight)
        local = ((points[..., :3] - anchor[:, None]) / 2).clamp(-3.0, 3.0)
        depth = anchor[:, :1].clamp(min=0.1)
        span = frustum_span(view)
        # Where every point is an occluder's, only the 2D box tells how far off the object is.
        by_height = (2 * TYPICAL_HALF_SIZE[2] / span[:, 1:]).clamp(max=200.0)
        context = [(depth / 20).log(), (span * depth / 2).log(), anchor[:, 2:].clamp(-5.0, 5.0)]
        features = self.rough(
            torch.cat([local, points[..., 3:], weight], dim=2),
            weight,
            torch.cat([view, *context, image_features], dim=1),
        )
        shift, size, axis, monocular_logit = self.rough_box(features).split([3, 3, 2, 1], dim=1)
        rise = (view[:, 1:2] + view[:, 3:4]) / 2
        sight = torch.cat([torch.ones_like(rise), torch.zeros_like(rise), rise], dim=1)
        centre = (
            anchor + 2 * shift + (3 * monocular_logit - 3).sigmoid() * (by_height * sight - anchor)
        )
        half_size = size.new_tensor(TYPICAL_HALF_SIZE) * size.clamp(-3.0, 3.0).exp()
        return BoxProposal(centre, half_size, axis), features

    def _refine(
        self, points: Tensor, weight: Tensor, rough: BoxProposal, features: Tensor
    ) -> tuple[BoxProposal, Tensor]:
        rough = BoxProposal(*(part.detach() for part in rough))
        cos, sin = rough.heading.cos(), rough.heading.sin()
        x, y, z = (points[..., :3] - rough.centre[:, None]).unbind(dim=2)
        # Seen from the side, the heading jumps by π. Mirroring so that the camera always lies
        # behind the box and to its left removes the jump, and halves what there is to learn.
        side = torch.where(sin < 0, -1.0, 1.0)
        local = torch.stack([cos * x + sin * y, side * (cos * y - sin * x), z], dim=2)
        gaps = ((local.abs() - rough.half_size[:, None]) * 4).tanh()
        per_point = [(local / 1.5).clamp(-3.0, 3.0), gaps, points[..., 4:], weight]
        context = [features, rough.half_size, cos, sin.abs(), side, rough.axis]
        context.append((rough.centre[:, :1].clamp(min=1.0) / 20).log())
        features = self.fine(torch.cat(per_point, dim=2), weight, torch.cat(context, dim=1))

        along, across, up, size, turn = self.fine_box(features).split([1, 1, 1, 3, 2], dim=1)
        across = side * across
        shift = torch.cat([cos * along - sin * across, sin * along + cos * across, up], dim=1)
        keep, swing = 1 + turn[:, :1], side * turn[:, 1:]
        cos2, sin2 = cos * cos - sin * sin, 2 * sin * cos
        axis = torch.cat([cos2 * keep - sin2 * swing, sin2 * keep + cos2 * swing], dim=1)
        half_size = rough.half_size * (size / 2).clamp(-1.0, 1.0).exp()
        return BoxProposal(rough.centre + shift, half_size, axis), features


class _Segmenter(nn.Module):
    """Foreground segmentation: the object's points against ground, background and occluders."""

    def __init__(self) -> None:
        super().__init__()
        self.each = _point_layers(7, 32, 32)
        self.whole = nn.Sequential(nn.Linear(32 + VIEW, 64), nn.SiLU(), nn.Linear(64, 32))
        self.own = nn.Linear(32, 32)
        self.logit = nn.Linear(32, 1)

    def forward(self, points: Tensor, view: Tensor) -> Tensor:
        depth = points[..., :1].clamp(min=0.1)
        # The points come sorted by depth, so every fourth shows their density as well.
        density = _triangular_kernel(depth, depth[:, 2::4], reach=1.0).mean(dim=2, keepdim=True)
        # How large the object would be if it stood at this point's depth.
        size = (depth * frustum_span(view)[:, None] / 2).log()
        offset = ((depth - depth.log().mean(dim=1, keepdim=True).exp()) / 5).tanh()
        per_point = [points[..., 3:], 2 * size, 3 * density, offset, (depth / 20).log()]
        each = self.each(torch.cat(per_point, dim=2))
        whole = self.whole(torch.cat([each.max(dim=1).values, view], dim=1))
        logit: Tensor = self.logit((self.own(each) + whole[:, None]).relu())
        return logit[..., 0]


class _PointEncoder(nn.Module):
    """A PointNet: per-point features, pooled, then mixed with a global context vector."""

    def __init__(self, per_point: int, context: int, widths: tuple[int, int]) -> None:
        super().__init__()
        self.each = _point_layers(per_point, *widths)
        self.whole = nn.Sequential(
            *(nn.Linear(2 * widths[1] + context, _FEATURES), nn.LayerNorm(_FEATURES), nn.SiLU()),
            *(nn.Linear(_FEATURES, _FEATURES), nn.SiLU()),
        )

    def forward(self, points: Tensor, weight: Tensor, context: Tensor) -> Tensor:
        each = self.each(points)
        share = weight / (weight.sum(dim=1, keepdim=True) + 1)
        pooled = [each.max(dim=1).values, (share.transpose(1, 2) @ each)[:, 0]]
        features: Tensor = self.whole(torch.cat([*pooled, context], dim=1))
        return features


class _ImageEncoder(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            *(nn.Conv2d(3, 16, 4, stride=4), nn.ReLU()),
            *(nn.Conv2d(16, 32, 3, stride=2, padding=1), nn.ReLU(), nn.Flatten()),
            nn.Linear(32 * (CROP // 8) ** 2, _IMAGE_FEATURES),
        )

    def forward(self, crop: Tensor) -> Tensor:
        # Standardising each crop takes out the exposure and the white balance.
        crop = crop - crop.mean(dim=(2, 3), keepdim=True)
        contrast = crop.square().mean(dim=(1, 2, 3), keepdim=True).sqrt()
        features: Tensor = self.layers(crop / (contrast + 0.02))
        return features


def _point_layers(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    first, second = nn.Linear(inputs, hidden), nn.Linear(hidden, outputs)
    for layer in (first, second):
        nn.init.kaiming_normal_(layer.weight)
    return nn.Sequential(first, nn.ReLU(inplace=True), second, nn.ReLU(inplace=True))


def frustum_span(view: Tensor) -> Tensor:
    """(B, 2): the frustum's width and height for each metre of depth."""
    return torch.stack([view[:, 0] - view[:, 2], view[:, 1] - view[:, 3]], dim=1).clamp(1e-3, 10.0)


def _triangular_kernel(depth: Tensor, others: Tensor, reach: float) -> Tensor:
    """(B, N, M): 1 for two points at the same depth, falling to 0 at `reach` metres apart."""
    # In place, because these are the largest arrays of a training step.
    return (depth / reach - others.transpose(1, 2) / reach).abs_().neg_().add_(1).relu_()


def strongest_cluster(points: Tensor, weight: Tensor) -> Tensor:
    """(B, 3): the centroid of the strongest cluster of foreground points.

    The mean of all of them could lie in the empty space between two cars.
    """
    weight = weight + 1e-6
    members = _triangular_kernel(points[..., :1], points[..., :1], reach=5.0)
    strength = members @ weight
    score = strength * weight
    choice = (score / score.amax(dim=1, keepdim=True)) ** 8
    centroids = members @ (weight * points) / strength
    return (choice * centroids).sum(dim=1) / choice.sum(dim=1)
