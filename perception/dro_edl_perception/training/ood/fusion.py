"""Blends the network's belief with a geometric prior, by the out-of-distribution (OOD) scores."""

from collections.abc import Iterable, Mapping

import torch
from torch import Tensor, nn

from dro_edl_perception.estimator.frustum import INPUT_SHAPES
from dro_edl_perception.training.network import EvidentialNetwork, beta_for, squared_scale
from dro_edl_perception.training.ood.scores import (
    GeometricCues,
    OodScorer,
    central_range,
    geometric_cues,
)

# The prior, for a wholly OOD object: one observation of the mean, and for the centre a Student-t
# with 3 degrees of freedom, the fewest that have a variance.
_PRIOR_LAM = 1.0
_PRIOR_ALPHA = (1.5, 1.5, 1.5, 2.0, 2.0, 2.0, 2.0)
# The size mismatch that weighs as much as the training data's 99th percentile of feature distance.
_MISMATCH_UNIT = 0.25


class OodAware(nn.Module):
    """A network with OOD scaling of its λ, α and β, in the manner of a natural posterior network.

    The OOD scores are fitted to `batches` of training inputs, and to no other data.
    """

    def __init__(self, network: EvidentialNetwork, batches: Iterable[Mapping[str, Tensor]]) -> None:
        super().__init__()
        self.network = network
        features, cues = [], []
        with torch.no_grad():
            for batch in batches:
                prediction = network(*(batch[name] for name in INPUT_SHAPES))
                features.append(prediction.features)
                cluster_range = central_range(batch["points"])
                cues.append(geometric_cues(cluster_range, batch["view"], prediction.gamma))
        self.scorer = OodScorer(
            torch.cat(features), GeometricCues(*map(torch.cat, zip(*cues, strict=True)))
        )

    def forward(self, points: Tensor, crop: Tensor, view: Tensor) -> tuple[Tensor, ...]:
        """γ, λ, α and β, each (B, 7)."""
        cluster_range = central_range(points)
        rescaling = self.scorer.rescaling(points, view, cluster_range)
        scaled_points, scaled_view = rescaling.inputs(points, view)
        gamma, lam, alpha, beta, *_, features = self.network(scaled_points, crop, scaled_view)
        gamma, beta = rescaling.undo(gamma, beta)
        cues = geometric_cues(cluster_range, view, gamma)
        scores = self.scorer(features, cues)
        # Rescaling has corrected the height itself, but not what else may differ with it.
        rescaled = rescaling.factor != 1
        height = torch.where(
            rescaled, (scores.height_mismatch / 2).clamp(max=0.22), scores.height_mismatch
        )
        mismatch = (height.square() + scores.width_mismatch.square()).sqrt().clamp(max=3.0)
        weight = (1 - scores.wrong_cluster) / (
            1 + scores.feature_distance.square() + (mismatch / _MISMATCH_UNIT) ** 2
        )

        predicted = squared_scale(lam, alpha, beta)
        prior = _prior_scale(mismatch, scores.wrong_cluster, cues, gamma).square()
        squared = _blend(predicted, prior, weight)
        # On an OOD input the network's uncertainty in range is as arbitrary as its confidence, and
        # the returns bound the range. Nothing bounds the rest, so there its uncertainty stays.
        along = torch.where(rescaled, torch.minimum(squared, prior), squared)[:, :1]
        squared = torch.cat([along, torch.maximum(squared, predicted)[:, 1:]], dim=1)
        lam = _blend(lam, lam.new_tensor(_PRIOR_LAM), weight)
        alpha = _blend(alpha, alpha.new_tensor(_PRIOR_ALPHA), weight)
        return gamma, lam, alpha, beta_for(squared, lam, alpha)


def _blend(predicted: Tensor, prior: Tensor, weight: Tensor) -> Tensor:
    return weight * predicted + (1 - weight) * prior


def _prior_scale(
    mismatch: Tensor, wrong_cluster: Tensor, cues: GeometricCues, gamma: Tensor
) -> Tensor:
    """(B, 7): the scale of the errors on an object of unknown kind. A margin h is about 7 scales.

    An object that is off by some share in what can be seen may be off by as much in what cannot.
    The LiDAR still fixes its near side and the 2D box its flanks, so that moves the centre along
    the line of sight, and hardly across.
    """
    length, width, height = gamma[:, 3:6].chunk(3, dim=1)
    # A cluster that the network ignored stays covered, unless the ground plane rules it out.
    to_cluster = 0.2 * cues.gap * (3 * wrong_cluster).clamp(max=1.0).sqrt()
    along = (0.17 + 0.3 * mismatch) * length + to_cluster
    # With one flank out of the image, the centre may also lie further out.
    outwards = 0.2 * (1 - cues.full_width) * mismatch * length
    across = (0.05 + 0.04 * mismatch) * cues.breadth + outwards
    # Road users differ in length far more than in width, which the lane limits.
    sizes = [
        (0.15 + 0.6 * mismatch) * length,
        (0.1 + 0.3 * mismatch) * width,
        0.5 * mismatch * height,
    ]
    # Only an object far off in size has an end that can pass for a side.
    heading = (0.3 * mismatch.square()).clamp(min=0.06)
    return torch.cat([along, across, 0.2 * mismatch * height, *sizes, heading], dim=1)
