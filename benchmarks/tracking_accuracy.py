"""How well the tracker's beliefs hold the truth, by range: python benchmarks/tracking_accuracy.py

dro-edl-mpc drives each environment with continuous perception. On every step, rows and actors are
matched one to one, within 8 m. Exits with 1 if a band's coverage is under 90%.
"""

import argparse
import cmath
import sys
from collections import Counter, defaultdict

import gymnasium as gym
import numpy as np
from driving import dro_edl_mpc
from scipy.optimize import linear_sum_assignment
from threadpoolctl import threadpool_limits

from dro_edl_controllers.safety.rules import DrEdlCvar
from dro_edl_gym import Observation

TARGET, BAND, GATE = 0.9, 10, 8.0
RULE = DrEdlCvar(eta=0.9, epsilon=0.9)
ENVS = ("DroEdl-Uncertain-v0", "DroEdl-Street-v0", "DroEdl-Traffic-v0")


class BandErrors:
    def __init__(self) -> None:
        self.tracked: dict[int, list[tuple[bool, float, float, float]]] = defaultdict(list)
        self.missed = Counter[int]()
        self.steps = self.strays = 0

    def add(self, obs: Observation, truth: np.ndarray, before: np.ndarray) -> None:
        """`truth` and `before` are the ground truth of this step and of the last."""
        (ego, *actors), earlier = (rows[:, 0] + 1j * rows[:, 1] for rows in (truth, before))
        estimates = list(obs.obstacles.values())
        errors = np.subtract.outer(actors, [complex(each.x, each.y) for each in estimates])
        pairs = zip(*linear_sum_assignment(np.minimum(np.abs(errors), GATE)), strict=True)
        matches = {index: row for index, row in pairs if abs(errors[index, row]) < GATE}
        self.steps, self.strays = self.steps + 1, self.strays + len(estimates) - len(matches)
        for index, actor in enumerate(actors):
            band = int(abs(actor - ego) // BAND)
            if index not in matches:
                self.missed[band] += (
                    abs(cmath.phase((actor - ego) / np.exp(1j * truth[0, 2]))) < 0.7
                )
                continue
            estimate = estimates[matches[index]]
            error = errors[index, matches[index]] * cmath.rect(1, -estimate.axis_angle)
            margin = RULE.margin(estimate.belief)
            covered = bool((np.abs([error.real, error.imag]) <= margin).all())
            drift = abs(estimate.velocity - 10 * (actor - earlier[index + 1]))
            self.tracked[band].append((covered, abs(error), float(np.hypot(*margin)), drift))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--episodes", type=int, default=20, help="in each environment")
    parser.add_argument("--seed", type=int, default=10_000)
    given, bands = parser.parse_args(), BandErrors()
    controller = dro_edl_mpc(keepout="footprint")
    for env_id in ENVS:
        env = gym.make(env_id, perceive="continuous", sensors=False)
        truth = env.get_wrapper_attr("ground_truth")
        for seed in range(given.seed, given.seed + given.episodes):
            obs, info = env.reset(seed=seed)
            controller.reset()
            while "outcome" not in info:
                before = truth()
                obs, _, _, _, info = env.step(controller.act(obs))
                bands.add(Observation(obs), truth(), before)

    print(
        "| Range [m] | Tracked steps | Covered [%] | Median error [m] | Median ‖h‖ [m] "
        "| Velocity's error, 90th percentile [m/s] | Ahead and untracked, hidden ones too [%] |"
    )
    print("|---" * 7 + "|")
    least = 1.0
    for band, rows in sorted(bands.tracked.items()):
        covered, errors, margins, drifts = np.transpose(rows)
        least, missed = min(least, covered.mean()), bands.missed[band]
        print(
            f"| {band * BAND}-{(band + 1) * BAND} | {len(rows):,} | {100 * covered.mean():.1f} "
            f"| {np.median(errors):.2f} | {np.median(margins):.2f} "
            f"| {np.percentile(drifts, 90):.2f} | {100 * missed / (missed + len(rows)):.0f} |"
        )
    print(f"\nRows that stand for no actor: {bands.strays / bands.steps:.2f} a step.")
    return int(least < TARGET)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
