"""Evidence that falls with novelty: the network's belief gives way to a geometric prior."""

from collections.abc import Iterable, Mapping

import torch
from torch import Tensor, nn

from dro_edl_perception.estimator.frustum import INPUT_SHAPES
from dro_edl_perception.training.network import EvidentialNetwork, beta_for, squared_scale
from dro_edl_perception.training.ood.scores import Cues, OodScorer, central_range, read_cues

# What is left for a wholly strange object: one observation of the mean, and for the centre a
# Student-t with 3 degrees of freedom, the fewest that have a variance.
_PRIOR_LAM = 1.0
_PRIOR_ALPHA = (1.5, 1.5, 1.5, 2.0, 2.0, 2.0, 2.0)
_TELLING = 0.25  # A misfit that weighs as much as features that one training input in 100 has


class OodAware(nn.Module):
    """Gives the network's γ, with λ, α and β that answer to novelty.

    `batches` of training inputs show it what is familiar. It is given nothing else.
    """

    def __init__(self, network: EvidentialNetwork, batches: Iterable[Mapping[str, Tensor]]) -> None:
        super().__init__()
        self.network = network
        features, cues = [], []
        with torch.no_grad():
            for batch in batches:
                prediction = network(*(batch[name] for name in INPUT_SHAPES))
                features.append(prediction.features)
                cluster = central_range(batch["points"])
                cues.append(read_cues(cluster, batch["view"], prediction.gamma))
        self.familiar = OodScorer(
            torch.cat(features), Cues(*map(torch.cat, zip(*cues, strict=True)))
        )

    def forward(self, points: Tensor, crop: Tensor, view: Tensor) -> tuple[Tensor, ...]:
        """γ, λ, α and β, each (B, 7)."""
        cluster = central_range(points)
        zoom = self.familiar.zoom(points, view, cluster)
        grown_points, grown_view = zoom.inputs(points, view)
        gamma, lam, alpha, beta, *_, features = self.network(grown_points, crop, grown_view)
        gamma, beta = zoom.undo(gamma, beta)
        cues = read_cues(cluster, view, gamma)
        novelty = self.familiar(features, cues)
        # The zoom has made good the height itself, but not what else may differ with it.
        zoomed = zoom.factor != 1
        height = torch.where(zoomed, (novelty.height / 2).clamp(max=0.22), novelty.height)
        misfit = (height.square() + novelty.width.square()).sqrt().clamp(max=3.0)
        trust = (1 - novelty.rival) / (1 + novelty.look.square() + (misfit / _TELLING) ** 2)

        own = squared_scale(lam, alpha, beta)
        prior = _prior_scale(misfit, novelty.rival, cues, gamma).square()
        squared = _blend(own, prior, trust)
        # On a strange input the network's doubt about the range is as arbitrary as its confidence,
        # and the returns bound the range. Nothing bounds the rest, so there its doubt stays.
        along = torch.where(zoomed, torch.minimum(squared, prior), squared)[:, :1]
        squared = torch.cat([along, torch.maximum(squared, own)[:, 1:]], dim=1)
        lam = _blend(lam, lam.new_tensor(_PRIOR_LAM), trust)
        alpha = _blend(alpha, alpha.new_tensor(_PRIOR_ALPHA), trust)
        return gamma, lam, alpha, beta_for(squared, lam, alpha)


def _blend(own: Tensor, prior: Tensor, trust: Tensor) -> Tensor:
    return trust * own + (1 - trust) * prior


def _prior_scale(misfit: Tensor, rival: Tensor, cues: Cues, gamma: Tensor) -> Tensor:
    """(B, 7): the scale of the errors on an object of unknown kind. A margin h is about 7 scales.

    An object that is off by some share in what can be seen may be off by as much in what cannot.
    The LiDAR still fixes its near side and the 2D box its flanks, so that moves the centre along
    the line of sight, and hardly across.
    """
    length, width, height = gamma[:, 3:6].chunk(3, dim=1)
    # Returns that the network passed over are kept in reach, unless the ground rules them out.
    along = (0.17 + 0.3 * misfit) * length + 0.2 * cues.gap * (3 * rival).clamp(max=1.0).sqrt()
    # With one flank out of the image, the centre may also lie further out.
    across = (0.05 + 0.04 * misfit) * cues.breadth + 0.2 * (1 - cues.whole_width) * misfit * length
    # Road users differ in length far more than in width, which the lane limits.
    sizes = [(0.15 + 0.6 * misfit) * length, (0.1 + 0.3 * misfit) * width, 0.5 * misfit * height]
    # Only an object far off in size has an end that can pass for a side.
    heading = (0.3 * misfit.square()).clamp(min=0.06)
    return torch.cat([along, across, 0.2 * misfit * height, *sizes, heading], dim=1)
