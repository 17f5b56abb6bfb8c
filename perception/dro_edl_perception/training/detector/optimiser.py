"""Muon for the convolutions and AdamW for the rest. It needs fewer steps than AdamW alone."""

from typing import Any

import torch
from torch import Tensor, nn

_MOMENTUM = 0.9
_WEIGHT_DECAY = 0.05
_NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)  # Muon's coefficients


class Optimiser:
    """Muon and AdamW, with one learning rate."""

    def __init__(self, network: nn.Module) -> None:
        learned = [each for each in network.parameters() if each.requires_grad]
        self._kernels = [each for each in learned if _is_kernel(each)]
        self._momenta = [torch.zeros_like(kernel) for kernel in self._kernels]
        others = [each for each in learned if not _is_kernel(each)]
        self._adam = torch.optim.AdamW(others, betas=(0.9, 0.99), weight_decay=0.0)

    @torch.no_grad()
    def step(self, rate: float) -> None:
        self._adam.param_groups[0]["lr"] = rate
        self._adam.step()
        for kernel, momentum in zip(self._kernels, self._momenta, strict=True):
            assert kernel.grad is not None
            momentum.lerp_(kernel.grad, 1 - _MOMENTUM)
            update = _orthogonal(kernel.grad.lerp(momentum, _MOMENTUM).flatten(1))
            # At this scale a step is as long as one of AdamW's, so one rate serves both.
            scale = 0.2 * max(update.shape) ** 0.5
            kernel.mul_(1 - rate * _WEIGHT_DECAY).sub_(
                update.view(kernel.shape), alpha=rate * scale
            )

    def state_dict(self) -> dict[str, Any]:
        return {"momenta": self._momenta, "adam": self._adam.state_dict()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._momenta = state["momenta"]
        self._adam.load_state_dict(state["adam"])


def _is_kernel(parameter: Tensor) -> bool:
    return parameter.ndim == 4 and 1 < len(parameter) <= parameter[0].numel()


def _orthogonal(matrix: Tensor) -> Tensor:
    """A wide `matrix` with all its singular values brought near to 1, by Newton-Schulz."""
    a, b, c = _NEWTON_SCHULZ
    matrix = matrix / (torch.linalg.norm(matrix) + 1e-12)
    # Iterating on the small Gram matrix leaves only two products with the wide one.
    gram, total = matrix @ matrix.T, torch.eye(len(matrix))
    for _ in range(5):
        factor = torch.addmm(gram, gram, gram, beta=b, alpha=c)
        factor.diagonal().add_(a)
        gram, total = factor @ gram @ factor, factor @ total
    return total @ matrix
