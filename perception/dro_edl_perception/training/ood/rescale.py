"""Test-time rescaling: a very low or very tall object is scaled to the training data's height.

The network infers range from a 2D box's height. Without rescaling, it puts the estimate far behind
a low object, and far in front of a tall one.
"""

from typing import NamedTuple

import torch
from torch import Tensor


class Rescaling(NamedTuple):
    """A frustum scaled about the camera, which keeps its 2D box, and put back onto the ground."""

    factor: Tensor
    """(B, 1); 1 leaves the frustum as it is."""
    cluster_range: Tensor
    """(B, 1): the object's range."""
    bottom_slope: Tensor
    """(B, 1): the slope of the frustum's bottom side."""

    @property
    def _lift(self) -> Tensor:
        return (1 - self.factor) * self.bottom_slope * self.cluster_range

    def inputs(self, points: Tensor, view: Tensor) -> tuple[Tensor, Tensor]:
        """`points` and `view` of the rescaled frustum."""
        factor, lift = self.factor[..., None], self._lift[..., None]
        scaled = [factor * points[..., :2], factor * points[..., 2:3] + lift, points[..., 3:]]
        upwards = view.new_tensor([0, 1, 0, 1] + [0] * (view.shape[1] - 4))
        return torch.cat(scaled, dim=2), view + upwards * self._lift / (
            self.factor * self.cluster_range
        )

    def undo(self, gamma: Tensor, beta: Tensor) -> tuple[Tensor, Tensor]:
        """γ and β, each (B, 7), in the true frustum."""
        factors = torch.cat([self.factor.expand(-1, 6), torch.ones_like(self.factor)], dim=1)
        lifted = gamma.new_tensor([0, 0, 1, 0, 0, 0, 0]) * self._lift
        return (gamma - lifted) / factors, beta / factors.square()
