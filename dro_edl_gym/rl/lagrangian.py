"""PPO-Lagrangian (Ray, Achiam and Amodei, 2019), as a callback of Stable-Baselines3's PPO."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.torch_layers import create_mlp
from torch import nn

from dro_edl_perception.arrays import FloatArray

MULTIPLIER_RATE = 0.1
"""By which the multiplier rises in a rollout, for each unit of an episode's cost over the limit."""
MAX_MULTIPLIER = 10.0
"""A limit that cannot be met would otherwise drive it up until standing still is best."""
_LEARNING_RATE, _EPOCHS = 1e-3, 3


class Lagrangian(BaseCallback):
    """Keeps the mean cost of an episode under `limit`.

    A second critic estimates the cost to come. PPO then follows the reward's advantage less the
    multiplier times the cost's, and the multiplier does dual ascent. The policy is a plain PPO's.
    """

    def __init__(self, size: int, layers: list[int], limit: float) -> None:
        super().__init__()
        self.critic = nn.Sequential(*create_mlp(size, 1, layers, nn.Tanh))
        self._optimiser = torch.optim.Adam(self.critic.parameters(), _LEARNING_RATE)
        self.limit, self.multiplier = limit, 0.0

    def state_dict(self) -> dict[str, Any]:
        return {
            "critic": self.critic.state_dict(),
            "optimiser": self._optimiser.state_dict(),
            "multiplier": self.multiplier,
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.critic.load_state_dict(state["critic"])
        self._optimiser.load_state_dict(state["optimiser"])
        self.multiplier = float(state["multiplier"])

    def _on_training_start(self) -> None:
        self._running = np.zeros(self.training_env.num_envs)

    def _on_rollout_start(self) -> None:
        self._costs: list[FloatArray] = []
        self._dones: list[FloatArray] = []
        self._totals: list[float] = []

    def _on_step(self) -> bool:
        infos, dones = self.locals["infos"], self.locals["dones"]
        costs = np.array([info["cost"] for info in infos])
        self._running += costs
        self._totals += self._running[dones].tolist()
        self._running[dones] = 0
        self._costs.append(costs)
        self._dones.append(dones.copy())
        return True

    def _on_rollout_end(self) -> None:
        model = self.model
        assert isinstance(model, PPO)
        buffer = model.rollout_buffer
        seen = torch.as_tensor(np.concatenate([buffer.observations, self.locals["new_obs"][None]]))
        with torch.no_grad():
            values = self.critic(seen)[..., 0].numpy()
        steps = np.array(self._costs), np.array(self._dones)
        advantages = cost_advantages(*steps, values, model.gamma, model.gae_lambda)
        if self._totals:
            rise = MULTIPLIER_RATE * (float(np.mean(self._totals)) - self.limit)
            self.multiplier = min(max(self.multiplier + rise, 0.0), MAX_MULTIPLIER)
        buffer.advantages -= (self.multiplier * advantages).astype(np.float32)
        returns = torch.as_tensor(advantages + values[:-1], dtype=torch.float32).flatten()
        seen = seen[:-1].flatten(0, 1)
        for _ in range(_EPOCHS):
            for batch in torch.split(torch.randperm(len(seen)), model.batch_size):
                self._optimiser.zero_grad()
                loss = nn.functional.mse_loss(self.critic(seen[batch])[:, 0], returns[batch])
                torch.autograd.backward(loss)
                self._optimiser.step()


def cost_advantages(
    costs: FloatArray, dones: FloatArray, values: FloatArray, gamma: float, lam: float
) -> FloatArray:
    """Generalised advantage estimates, by step and environment. `values` has one step more.

    The limit is on an episode, so no cost is counted beyond a timeout.
    """
    advantages, later = np.zeros(costs.shape), np.zeros(costs.shape[1])
    for step in reversed(range(len(costs))):
        ahead = gamma * (1 - dones[step]) * (values[step + 1] + lam * later)
        later = advantages[step] = costs[step] + ahead - values[step]
    return advantages
