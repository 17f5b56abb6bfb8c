"""Evidence that falls with novelty, at a rate that is fitted to kinds left out of training."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import torch
from torch import Tensor, nn

from dro_edl_perception.estimator.frustum import INPUT_SHAPES
from dro_edl_perception.training.loss import box_error, nig_nll
from dro_edl_perception.training.network import (
    EvidentialNetwork,
    Prediction,
    beta_for,
    frustum_span,
    squared_scale,
)
from dro_edl_perception.training.ood.scores import (
    Excess,
    FeatureDistance,
    central_range,
    geometric_cues,
)

Batches = Iterable[Mapping[str, Tensor]]

SCORES = 5
"""The feature distance, and the four `residuals`."""
_LEAST_ALPHA = 1.5  # a Student-t with 3 degrees of freedom, the fewest that have a variance
_FIT_STEPS = 400


class Scored(NamedTuple):
    """A network's beliefs for a batch, with how novel each input is to it."""

    gamma: Tensor
    """(B, 7), like `alpha` and `squared_scale`."""
    alpha: Tensor
    squared_scale: Tensor
    novelty: Tensor
    """(B, SCORES): 0 for a typical training input, and 1 at the 99th percentile."""
    extent: Tensor
    """(B, 1): half the object's size [m], as estimated or as it appears, whichever is larger."""


def residuals(points: Tensor, view: Tensor, prediction: Prediction) -> Tensor:
    """(B, 4): how badly the estimated box explains what was seen, whatever the object's kind.

    They compare it with the 2D box's height and width, with the range of the returns in the 2D
    box's middle, and with the returns that the network takes for the object's.
    """
    gamma = prediction.gamma
    cues = geometric_cues(central_range(points), view, gamma)
    height = (cues.rise * cues.near / (2 * gamma[:, 5:6])).log()
    width = cues.width_ratio.log()
    cos, sin = gamma[:, 6:].cos(), gamma[:, 6:].sin()
    x, y, z = (points[..., :3] - gamma[:, None, :3]).unbind(dim=2)
    local = torch.stack([cos * x + sin * y, cos * y - sin * x, z], dim=2)
    outside = (local.abs() - gamma[:, None, 3:6]).relu().amax(dim=2).tanh()
    weight = prediction.foreground.sigmoid()
    return torch.cat(
        [
            # What the image cuts off may seem too small, but not too large.
            torch.maximum(height, -height * cues.full_height),
            torch.maximum(width, -width * cues.full_width),
            cues.gap.log1p(),
            (weight * outside).sum(dim=1, keepdim=True) / (weight.sum(dim=1, keepdim=True) + 1),
        ],
        dim=1,
    )


class NoveltyAware(nn.Module):
    """A network whose evidence falls by `decay` with novelty against its training `batches`."""

    def __init__(self, network: EvidentialNetwork, batches: Batches) -> None:
        super().__init__()
        self.network, self.decay = network, EvidenceDecay()
        features, misfits = [], []
        with torch.no_grad():
            for batch in batches:
                prediction = network(*(batch[name] for name in INPUT_SHAPES))
                features.append(prediction.features)
                misfits.append(residuals(batch["points"], batch["view"], prediction))
        self._feature_distance = FeatureDistance(torch.cat(features))
        self._excess = Excess(torch.cat(misfits))

    def forward(self, points: Tensor, crop: Tensor, view: Tensor) -> tuple[Tensor, ...]:
        """γ, λ, α and β, each (B, 7)."""
        scored = self.score(points, crop, view)
        return scored.gamma, *self.decay(scored)

    def score(self, points: Tensor, crop: Tensor, view: Tensor) -> Scored:
        """The network's own beliefs, and the inputs' novelty."""
        prediction = self.network(points, crop, view)
        gamma, lam, alpha, beta, *_, features = prediction
        novelty = [
            self._feature_distance(features),
            self._excess(residuals(points, view, prediction)),
        ]
        apparent = frustum_span(view) * gamma[:, :1].clamp(min=0.5) / 2
        extent = torch.cat([gamma[:, 3:6], apparent], dim=1).amax(dim=1, keepdim=True)
        return Scored(
            gamma, alpha, squared_scale(lam, alpha, beta), torch.cat(novelty, dim=1), extent
        )

    def errors(self, batches: Batches) -> tuple[Scored, Tensor]:
        """The beliefs for all of the labelled `batches`, and their errors (N, 7)."""
        with torch.no_grad():
            pairs = [
                (self.score(*(each[name] for name in INPUT_SHAPES)), each["box"])
                for each in batches
            ]
        return joined([(scored, box_error(scored.gamma, box)) for scored, box in pairs])


def joined(parts: Iterable[tuple[Scored, Tensor]]) -> tuple[Scored, Tensor]:
    """Several results of `NoveltyAware.errors` as one."""
    scored, errors = zip(*parts, strict=True)
    return Scored(*map(torch.cat, zip(*scored, strict=True))), torch.cat(errors)


class EvidenceDecay(nn.Module):
    """Widens a belief and lowers its evidence, by the squares of its novelty scores.

    Every rate is positive, so a belief never narrows with novelty, also beyond the fitted range.
    An input with no novelty keeps the network's own belief.
    """

    def __init__(self) -> None:
        super().__init__()
        self.log_relative = nn.Parameter(torch.full((SCORES, 7), -1.0))
        """Of the squared scale, as a share of the network's."""
        self.log_absolute = nn.Parameter(torch.full((SCORES, 7), -6.0))
        """Of the squared scale, as a share of the squared extent; in rad² for the heading."""
        self.log_evidence = nn.Parameter(torch.zeros(SCORES, 1))

    def forward(self, scored: Scored) -> tuple[Tensor, Tensor, Tensor]:
        """λ, α and β, each (B, 7)."""
        novelty = scored.novelty.square()
        unit = torch.cat([scored.extent.expand(-1, 6), torch.ones_like(scored.extent)], dim=1)
        squared = scored.squared_scale * (1 + novelty @ self.log_relative.exp())
        squared = squared + unit.square() * (novelty @ self.log_absolute.exp())
        trust = 1 / (1 + novelty @ self.log_evidence.exp())
        alpha = _LEAST_ALPHA + trust * (scored.alpha - _LEAST_ALPHA)
        return 2 * alpha, alpha, beta_for(squared, 2 * alpha, alpha)

    @classmethod
    def fit(cls, scored: Scored, errors: Tensor) -> "EvidenceDecay":
        """The rates under which the `errors` (N, 7) are likeliest."""
        decay = cls()
        optimiser = torch.optim.Adam(decay.parameters())
        for step in range(_FIT_STEPS):
            optimiser.param_groups[0]["lr"] = 0.2 * (1 - step / _FIT_STEPS)
            optimiser.zero_grad()
            torch.autograd.backward(nig_nll(errors, *decay(scored)).mean())
            optimiser.step()
        return decay
