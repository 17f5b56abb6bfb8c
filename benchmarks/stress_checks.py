"""Whether the stress suite is fair: the truth finishes it, and trivial drivers do not.

It drives every case with the oracle, and exits with 1 if a check fails. It resumes.
"""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import typer
from numpy.typing import ArrayLike

from dro_edl_controllers import MPCS
from dro_edl_gym import Task
from dro_edl_gym.evaluation import bench
from dro_edl_gym.scenarios.loading import load_scenario

SUITE = "DroEdl-Stress-v0"


class Standing:
    needs_sensors = False

    def act(self, obs: Mapping[str, Any]) -> ArrayLike:
        return -1.0, 0.0


class Straight(Standing):
    def act(self, obs: Mapping[str, Any]) -> ArrayLike:
        return 0.0, 0.0


class HalfSpeed:
    """`single-estimate`, shown a reference at half the cruising speed."""

    needs_sensors = False

    def __init__(self, task: Task) -> None:
        self._driver = MPCS["single-estimate"](task)

    def reset(self) -> None:
        self._driver.reset()

    def act(self, obs: Mapping[str, Any]) -> ArrayLike:
        steps = np.arange(len(obs["reference"]))
        slow = {
            key: np.column_stack([np.interp(steps / 2, steps, column) for column in obs[key].T])
            for key in ("reference", "corridor")
        }
        slow["reference"][:, 3] /= 2
        return self._driver.act({**obs, **slow})


def main(
    out: Path = Path("runs/stress-checks"), seed: int = 10_000, workers: int | None = None
) -> None:
    cases = load_scenario(gym.spec(SUITE).kwargs["scenario"]).cases
    episodes = bench(
        f"{SUITE},perception=oracle",
        ["single-estimate", Standing, Straight, HalfSpeed],
        episodes=len(cases),
        seed=seed,
        out=out,
        workers=workers,
    )
    arrived = episodes.assign(success=episodes["outcome"] == "success")
    by_family = arrived.pivot_table("success", "family", "controller", sort=False)
    print(by_family.mul(100).round().to_string())
    print(episodes.groupby("controller", sort=False)["outcome"].value_counts().to_string())
    truth, trivial = by_family["single-estimate"], by_family.drop(columns="single-estimate")
    sys.exit(not (truth.mean() >= 0.98 and truth.min() >= 0.9 and trivial.mean().max() <= 0.25))


if __name__ == "__main__":
    typer.run(main)
