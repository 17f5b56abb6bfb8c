"""How well the tracker's beliefs hold the truth on Stress, under each condition and severity.

    python benchmarks/tracking_accuracy.py [--episodes 442] [--workers 2]

dro-edl-mpc drives. On every step, the actors within 40 m are matched to rows as in the episodes'
metrics. Exits with 1 if, in any cell, under 90% of those with a row are covered, now or 2 s ahead.
"""

import argparse
import cmath
import functools
import math
import sys
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from threadpoolctl import threadpool_limits

from dro_edl_controllers.safety.rules import DrEdlCvar
from dro_edl_gym import Observation, make_controller
from dro_edl_gym.evaluation.metrics.coverage import FORECAST, Coverage, counts
from dro_edl_gym.sensors.faults import returns_from
from dro_edl_gym.world.scene import Actor, Case, EgoState
from dro_edl_perception import Estimate

TARGET, RULE = 0.9, DrEdlCvar(eta=0.9, epsilon=0.9)
STEADY = 0.05  # [m] by which an actor that keeps its velocity may miss its forecast


class Sample(NamedTuple):
    """One actor on one step. What does not apply is NaN."""

    found: float
    in_sight: float
    """Whether it was found, if the LiDAR has a return from it."""
    covered: float = math.nan
    foreseen: float = math.nan
    margin: float = math.nan


def holds(belief: Estimate, place: complex) -> bool:
    error = (place - complex(belief.x, belief.y)) * cmath.rect(1, -belief.axis_angle)
    return bool((np.abs([error.real, error.imag]) <= RULE.margin(belief.belief)).all())


def centre(actor: Actor) -> complex:
    return complex(*actor.footprint[:2])


def samples(env: Any, obs: Observation) -> Iterator[Sample]:
    now = env.snapshot()
    beliefs, ego = list(obs.obstacles.values()), EgoState(*now.ego[:3], 0.0, 0.0, False)
    drift = complex(*obs.ego[:2]) - complex(ego.x, ego.y)
    beliefs = [each.to_world(-drift.real, -drift.imag, 0.0) for each in beliefs]
    rows = np.array([each.row() for each in beliefs])
    _, row_of = Coverage().match([each.footprint for each in now.actors], rows)
    for index, actor in enumerate(now.actors):
        if not counts(now.ego, actor.footprint):
            continue
        seen = returns_from([actor], now.frame.points, ego, now.scene.lidar.height)
        found = index in row_of
        sample = Sample(found, found if any(len(each) for _, each in seen) else math.nan)
        if found:
            belief, later = beliefs[row_of[index]], now.scene.actors[index].at(now.time + FORECAST)
            travel = FORECAST * cmath.rect(actor.speed, actor.footprint.heading)
            steady = abs(centre(later) - centre(actor) - travel) < STEADY
            sample = sample._replace(
                covered=holds(belief, centre(actor)),
                foreseen=holds(belief.after(FORECAST), centre(later)) if steady else math.nan,
                margin=math.hypot(*RULE.margin(belief.belief)),
            )
        yield sample


@functools.cache
def driver() -> tuple[gym.Env[Any, Any], Any]:
    threadpool_limits(1)
    env = gym.make("DroEdl-Stress-v0", sensors=False)
    return env, make_controller("dro-edl-mpc", env)


def drive(seed: int) -> tuple[Case, str, list[Sample]]:
    env, controller = driver()
    obs, info = env.reset(seed=seed)
    controller.reset()
    found: list[Sample] = []
    while "outcome" not in info:
        found += samples(env.unwrapped, Observation(obs))
        obs, _, _, _, info = env.step(controller.act(obs))
    return env.unwrapped.scene.case, info["outcome"], found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--episodes", type=int, default=442)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    cells: dict[tuple[str, int], list[Sample]] = defaultdict(list)
    arrivals: dict[str, list[bool]] = defaultdict(list)
    with ProcessPoolExecutor(given.workers) as pool:
        for case, outcome, found in pool.map(drive, range(given.seed, given.seed + given.episodes)):
            cells[case.condition, case.severity] += found
            arrivals[case.family].append(outcome == "success")

    print("| Condition | Has a row [%] | If scanned | Covered [%] | 2 s ahead | Median ‖h‖ [m] |")
    print("|---" * 6 + "|")
    least = 1.0
    for condition in sorted({name for name, _ in cells}):
        tables = [
            np.array(rows, float) for (name, _), rows in sorted(cells.items()) if name == condition
        ]
        shares = np.array([np.nanmean(table[:, :4], axis=0) for table in tables])
        columns = [", ".join(f"{100 * share:.0f}" for share in column) for column in shares.T]
        margins = ", ".join(f"{np.nanmedian(table[:, 4]):.2f}" for table in tables)
        print(f"| `{condition}` | {' | '.join(columns)} | {margins} |")
        least = min(least, shares[:, 2:].min())
    print("\nArrivals: " + ", ".join(f"{k} {sum(v)}/{len(v)}" for k, v in sorted(arrivals.items())))
    return int(least < TARGET)


if __name__ == "__main__":
    sys.exit(main())
