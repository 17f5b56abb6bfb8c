"""The estimator's loss: NIG negative log-likelihood, point segmentation and box regression."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from dro_edl_perception.training.network import BoxProposal, Prediction


def nig_nll(error: Tensor, lam: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
    """The negative log-likelihood of a value `error` away from γ (Amini et al., 2020)."""
    omega = 2 * beta * (1 + lam)
    return (
        0.5 * torch.log(math.pi * omega / lam)
        + (alpha + 0.5) * torch.log1p(lam * error**2 / omega)
        + torch.lgamma(alpha)
        - torch.lgamma(alpha + 0.5)
    )


def box_error(gamma: Tensor, boxes: Tensor) -> Tensor:
    """Truth less estimate (B, 7), the heading's modulo π."""
    error = boxes - gamma
    heading = torch.remainder(error[:, 6:] + math.pi / 2, math.pi) - math.pi / 2
    return torch.cat([error[:, :6], heading], dim=1)


def total_loss(prediction: Prediction, boxes: Tensor, foreground: Tensor) -> Tensor:
    """The mean loss, given the true boxes (B, 7) and which points lie in them (B, POINTS)."""
    # The boxes learn from a loss of their own. Through the likelihood, the network could give
    # up on a hard object by calling it uncertain.
    error = box_error(prediction.gamma.detach(), boxes)
    likelihood = nig_nll(error, prediction.lam, prediction.alpha, prediction.beta).mean()
    segmentation = functional.binary_cross_entropy_with_logits(prediction.foreground, foreground)
    rough, fine = (_box_loss(proposal, boxes) for proposal in prediction.proposals)
    return likelihood + 2 * segmentation + rough + 2 * fine


def _box_loss(proposal: BoxProposal, boxes: Tensor) -> Tensor:
    doubled = 2 * boxes[:, 6:]
    axis = torch.cat([doubled.cos(), doubled.sin()], dim=1)
    # The logarithm keeps occluded objects, which are metres off, from drowning out the others.
    centre = torch.log1p(_distance(proposal.centre, boxes[:, :3]))
    return (
        2 * centre + _distance(proposal.half_size, boxes[:, 3:6]) + _distance(proposal.axis, axis)
    ).mean()


def _distance(first: Tensor, second: Tensor) -> Tensor:
    return ((first - second).square().sum(dim=1) + 1e-4).sqrt()
