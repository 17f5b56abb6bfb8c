"""How the training episodes ended, round by round."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from statistics import fmean
from typing import Any, NamedTuple

from stable_baselines3.common.callbacks import BaseCallback


class Round(NamedTuple):
    """A row of progress.csv. The figures are None if no episode ended in the round."""

    steps: int
    episodes: int
    success_rate: float | None
    collision_rate: float | None
    off_road_rate: float | None
    timeout_rate: float | None
    reward: float | None
    cost: float | None = None
    """The mean of an episode's summed `info["cost"]`. An older checkpoint's rounds lack it."""

    def __str__(self) -> str:
        if not self.episodes:
            return f"{self.steps:,} steps: no episode ended"
        return (
            f"{self.steps:,} steps: success {self.success_rate:.1%}, collision "
            f"{self.collision_rate:.1%}, reward {self.reward:.2f}, cost {self.cost:.3f} "
            f"({self.episodes:,} episodes)"
        )


def summarise(steps: int, episodes: Sequence[tuple[str, float, float]]) -> Round:
    """`episodes` has each episode's outcome, total reward and total cost."""
    if not episodes:
        return Round(steps, 0, None, None, None, None, None)
    outcomes, rewards, costs = zip(*episodes, strict=True)
    success, collision, off_road, timeout = (
        outcomes.count(name) / len(episodes)
        for name in ("success", "collision", "off_road", "timeout")
    )
    means = fmean(rewards), fmean(costs)
    return Round(steps, len(episodes), success, collision, off_road, timeout, *means)


class OutcomeCallback(BaseCallback):
    """Collects `episodes`, and tells `advance` how many steps were just made."""

    def __init__(self, advance: Callable[[int], Any]) -> None:
        super().__init__()
        self.episodes: list[tuple[str, float, float]] = []
        self._costs = defaultdict[int, float](float)
        self._advance = advance

    def _on_step(self) -> bool:
        for env, info in enumerate(self.locals["infos"]):
            self._costs[env] += info["cost"]
            if "episode" in info:
                reward = float(info["episode"]["r"])
                self.episodes.append((info["outcome"], reward, float(self._costs.pop(env))))
        self._advance(len(self.locals["infos"]))
        return True
