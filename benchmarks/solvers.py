"""SQP against IPOPT on the same Confident episodes: python benchmarks/solvers.py

IPOPT runs twice: with do-mpc's defaults, as `solver="ipopt"` has it, and warm-started at the SQP's
tolerance. The three take turns, episode by episode. Then the SQP drives Stress, for its slow steps.
Times are wall-clock, so leave the machine otherwise idle.
Exits with 1 if a ratio gets much worse.
"""

import argparse
import sys
from collections.abc import Callable
from typing import Any
from unittest import mock

import gymnasium as gym
import numpy as np
from driving import Step, dro_edl_mpc, steps

from dro_edl_controllers import BUILT_IN, Task
from dro_edl_controllers.mpc.ipopt import Ipopt
from dro_edl_controllers.mpc.solve_loop import SOLVERS
from dro_edl_gym import make_controller

WARM = {
    "ipopt.tol": 1e-4,
    "ipopt.mu_init": 1e-4,
    "ipopt.warm_start_init_point": "yes",
    "ipopt.warm_start_bound_push": 1e-6,
    "ipopt.warm_start_slack_bound_push": 1e-6,
    "ipopt.warm_start_mult_bound_push": 1e-6,
}


def warm_ipopt(build: Callable[[], Any]) -> Ipopt:
    """It starts from the last solve's multipliers, which do-mpc passes on."""
    mpc = build()
    mpc.settings.nlpsol_opts |= WARM
    return Ipopt(lambda: mpc)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=10)
    parser.add_argument("--stress", type=int, default=26, help="episodes of Stress")
    given = parser.parse_args()
    env = gym.make("DroEdl-Confident-v0", sensors=False)
    controllers = {solver: dro_edl_mpc(solver=solver) for solver in SOLVERS}
    with mock.patch.dict(SOLVERS, ipopt=warm_ipopt):
        controllers["warm"] = BUILT_IN["dro-edl-mpc"](Task(), solver="ipopt")
    runs: dict[str, list[list[Step]]] = {solver: [] for solver in controllers}
    for seed in range(given.episodes):
        for solver, episodes in runs.items():
            episodes.append(list(steps(env, controllers[solver], seed)))

    print(
        f"{'':8}{'Solve, median':>15}{'act, median':>13}{'act, p99':>10}{'Cost':>10}{'Arrive':>8}"
    )
    figures = {}
    for solver, episodes in runs.items():
        every = [step for episode in episodes for step in episode]
        solve = 1000 * np.median([step.diagnostics.solve_seconds for step in every])
        act, p99 = 1000 * np.percentile([step.seconds for step in every], [50, 99])
        cost = np.mean([episode[-1].info["metrics"]["tracking_cost"] for episode in episodes])
        arrived = sum(episode[-1].info["is_success"] for episode in episodes)
        print(f"{solver:8}{solve:12.2f} ms{act:10.2f} ms{p99:7.2f} ms{cost:10.2f}{arrived:8}")
        figures[solver] = np.array([solve, act, p99, cost])
    solve, act, _, cost = figures["ipopt"] / figures["sqp"]
    tail, dearer = figures["sqp"][2] / figures["sqp"][1], 1 / cost - 1
    warm_solve, warm_act, *_ = figures["warm"] / figures["sqp"]
    env = gym.make("DroEdl-Stress-v0", sensors=False)
    driver = make_controller("dro-edl-mpc", env)
    seconds = [step.seconds for seed in range(given.stress) for step in steps(env, driver, seed)]
    median, slow = 1000 * np.percentile(seconds, [50, 99])
    print(f"Against warm IPOPT: a solve {warm_solve:.1f} times as fast, and act {warm_act:.1f}")
    print(f"Against do-mpc's defaults: a solve {solve:.1f} times as fast, and act {act:.1f}")
    print(f"act's p99: {tail:.1f} times its median")
    print(f"On Stress: {median:.2f} ms and {slow:.2f} ms, so {slow / median:.1f} times")
    print(f"Cost: {dearer:+.2%}")
    return int(warm_act < 5 or max(tail, slow / median) > 6 or abs(dearer) > 0.02)


if __name__ == "__main__":
    sys.exit(main())
