"""The same network in a form that ONNX Runtime runs faster."""

import copy
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional
from ultralytics.nn.modules import C2f

_LARGEST_LOGIT = 60.0  # Its exponential is well within float32.


def streamline(network: Any) -> None:
    """Changes a fused network in place."""
    for index, block in enumerate(network.model):
        if isinstance(block, C2f):
            network.model[index] = _Unsplit(block)
    head = network.model[-1]
    head.dfl = _Expectation(head.reg_max)


class _Unsplit(nn.Module):
    """A C2f block with a convolution for each half.

    ONNX Runtime would leave its blocked memory layout to split the channels, and come back to it.
    """

    def __init__(self, block: Any) -> None:
        super().__init__()
        self.halves = nn.ModuleList(copy.deepcopy(block.cv1.conv) for _ in range(2))
        for index, half in enumerate(self.halves):
            for name, whole in block.cv1.conv.named_parameters():
                setattr(half, name, nn.Parameter(whole.detach().chunk(2)[index].clone()))
        self.i, self.f = block.i, block.f  # Its place, and where its input comes from.
        self.act, self.bottlenecks, self.last = block.cv1.act, block.m, block.cv2

    def forward(self, features: Tensor) -> Tensor:
        parts = [self.act(half(features)) for half in self.halves]
        for bottleneck in self.bottlenecks:
            parts.append(bottleneck(parts[-1]))
        joined: Tensor = self.last(torch.cat(parts, 1))
        return joined


class _Expectation(nn.Module):
    """The mean of each side's distribution over `bins` distances.

    ONNX Runtime's softmax is slow on so short an axis.
    """

    def __init__(self, bins: int) -> None:
        super().__init__()
        moments = torch.stack([torch.ones(bins), torch.arange(float(bins))])
        self._sums = nn.Buffer(torch.cat([torch.eye(4).kron(row[None]) for row in moments]))

    def forward(self, logits: Tensor) -> Tensor:
        weights = functional.hardtanh(logits, -_LARGEST_LOGIT, _LARGEST_LOGIT).exp()
        sums = self._sums @ weights
        return sums[:, 4:] / sums[:, :4]
