"""Steps a second without sensors, beside HighwayEnv: python benchmarks/simulator.py

The two take turns and are timed in CPU time, so that other load weighs on both alike.
Exits with 1 if the embedded simulator is less than 10 times as fast.
"""

import argparse
import sys
from dataclasses import dataclass
from time import process_time
from typing import Any

import gymnasium as gym
import highway_env  # type: ignore[import-untyped]  # noqa: F401
import numpy as np

import dro_edl_gym  # noqa: F401

TARGET = 10.0
TURN_SECONDS = 0.25
HIGHWAY = {
    "vehicles_count": 1,
    "policy_frequency": 10,
    "simulation_frequency": 10,
    "action": {"type": "ContinuousAction"},
}


@dataclass
class Side:
    env: gym.Env[Any, Any]
    steps: int = 0
    stepping: float = 0.0
    resetting: float = 0.0

    def take_turn(self, rng: np.random.Generator) -> None:
        """Whole episodes of small random actions."""
        until = process_time() + TURN_SECONDS
        while process_time() < until:
            actions = rng.uniform(-0.1, 0.1, (1000, 2)).astype(np.float32)
            seed = int(rng.integers(2**31))
            start = process_time()
            self.env.reset(seed=seed)
            ready = process_time()
            for action in actions:
                _, _, terminated, truncated, _ = self.env.step(action)
                self.steps += 1
                if terminated or truncated:
                    break
            self.stepping += process_time() - ready
            self.resetting += ready - start

    def rates(self) -> tuple[float, float]:
        return self.steps / self.stepping, self.steps / (self.stepping + self.resetting)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-e", "--env", default="DroEdl-Confident-v0")
    parser.add_argument("--turns", type=int, default=20)
    given = parser.parse_args()
    if given.turns < 1:
        parser.error("--turns must be 1 or more")
    ours = Side(gym.make(given.env, sensors=False, perception="oracle"))
    theirs = Side(gym.make("highway-fast-v0", config=HIGHWAY))
    rng = np.random.default_rng(0)
    for side in ours, theirs:
        Side(side.env).take_turn(rng)  # Gymnasium checks the first step, and caches fill.
    for _ in range(given.turns):
        ours.take_turn(rng)
        theirs.take_turn(rng)

    ratios = np.divide(ours.rates(), theirs.rates())
    print(f"{'Steps a second':24}{'Steps alone':>14}{'With resets':>14}")
    for name, side in (given.env, ours), ("highway-fast-v0", theirs):
        print(f"{name:24}" + "".join(f"{rate:14,.0f}" for rate in side.rates()))
    print(f"{'Ratio':24}{ratios[0]:14.1f}{ratios[1]:14.1f}  (target: at least {TARGET:g})")
    return int(ratios.min() < TARGET)


if __name__ == "__main__":
    sys.exit(main())
