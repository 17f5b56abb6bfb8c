"""A step with both sensors, beside the first release's and under each condition.

    python benchmarks/sensors.py    # in a clone, with the dev extra: the release needs Embree

Each side drives the same episodes in a process of its own. They take turns every few steps and are
timed in CPU time, with the scenery that is built on the way. Exits with 1 if a step is less than
3 times as fast as the release's, a condition more than doubles it, or a worker reaches 600 MB.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from time import process_time
from typing import Any

from first_release import ROOT, ask, released_source, server

SPEED_UP, SLOW_DOWN, LIMIT_MB = 3.0, 2.0, 600
ENVS = ("DroEdl-Confident-v0", "DroEdl-Street-v0")
SEVERE = {
    "fog": 40,
    "rain": 75,
    "snow": 4,
    "light": 0.03,
    "lens_dirt": 0.5,
    "beams_lost": 0.88,
    "returns_lost": 0.98,
    "misalignment_deg": 3,
    "latency": 0.6,
    "frames_lost": 0.6,
    "pose_noise": 0.5,
    "artefacts": True,
}
TURN = 10  # steps


def overtake(obs: dict[str, Any]) -> tuple[float, float]:
    """Keep to the lane on the left of the route, which passes the parked vehicles."""
    x, y, heading, _ = obs["ego"].tolist()
    goal_x, goal_y, direction, _ = obs["reference"][14].tolist()
    goal_x, goal_y = goal_x - 3.2 * math.sin(direction), goal_y + 3.2 * math.cos(direction)
    return 0.0, math.remainder(math.atan2(goal_y - y, goal_x - x) - heading, math.tau)


def step_times(env_id: str, conditions: dict[str, Any]) -> Iterator[float]:
    """The seconds of each step, from seed 0 on."""
    import gymnasium as gym

    env = gym.make(f"dro_edl_gym:{env_id}", perception="oracle", perceive="once", **conditions)
    env.step(overtake(env.reset(seed=0)[0]))  # Gymnasium checks the first step, and Numba loads.
    for seed in range(sys.maxsize):
        obs, ended = env.reset(seed=seed)[0], False
        while not ended:
            action, start = overtake(obs), process_time()
            obs, _, terminated, truncated, _ = env.step(action)
            yield process_time() - start
            ended = terminated or truncated


def serve() -> None:
    """For each line that names an id and conditions, drive one more turn and print its seconds."""
    drives: dict[str, Iterator[float]] = {}
    for line in sys.stdin:
        if line not in drives:
            drives[line] = step_times(*json.loads(line))
        print(sum(next(drives[line]) for _ in range(TURN)), flush=True)


def mean_steps(
    sides: "list[tuple[subprocess.Popen[str], dict[str, Any]]]", env_id: str, turns: int
) -> list[float]:
    """Each side's mean step [ms]. A side is a server and its conditions."""
    totals = [0.0] * len(sides)
    for _ in range(turns):
        for index, (process, conditions) in enumerate(sides):
            totals[index] += ask(process, json.dumps([env_id, conditions]))
    return [1e3 * total / (turns * TURN) for total in totals]


def worker_peak() -> float:
    """[MB] of a `bench` worker that compiles the sensors and drives under all conditions."""
    from memory import peak_of_ended_children

    from dro_edl_gym.evaluation.benchmark import EPISODE_TIMEOUT
    from dro_edl_gym.evaluation.config import RunConfig
    from dro_edl_gym.evaluation.runner.pool import run_locally
    from dro_edl_gym.evaluation.runner.worker import Job, Setup

    options = ",".join(f"{name}={json.dumps(level)}" for name, level in SEVERE.items())
    env = f"{ENVS[0]},perceive=continuous,perception_rate=1,{options}"
    settings = RunConfig(envs=(env,), controllers=("dro-edl-mpc",), seed=0, episodes=1)
    with tempfile.TemporaryDirectory() as empty:
        os.environ["NUMBA_CACHE_DIR"] = empty
        (result,) = run_locally(Setup(settings.pairs, EPISODE_TIMEOUT), iter([Job(0, 0)]), 1)
        del os.environ["NUMBA_CACHE_DIR"]
    if result.episode.outcome == "error":
        sys.exit(result.episode.message)
    return peak_of_ended_children()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=20, help=f"of {TURN} steps each")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.serve:
        serve()
        return 0
    if given.turns < 1:
        parser.error("--turns must be 1 or more")
    peak = worker_peak()  # First, since the peak is that of all children so far.
    with ExitStack() as stack:
        sources = stack.enter_context(released_source()), ROOT
        release, present = (stack.enter_context(server(__file__, each)) for each in sources)
        print(f"{'Mean step [ms]':24}{'Release':>8}{'Now':>8}{'Ratio':>8}")
        gains = []
        for env_id in ENVS:
            before, now = mean_steps([(release, {}), (present, {})], env_id, given.turns)
            gains.append(before / now)
            print(f"{env_id:24}{before:8.1f}{now:8.1f}{before / now:8.2f}", flush=True)
        # A condition weighs most on the cheapest scene.
        conditions = [{}, *({name: level} for name, level in SEVERE.items())]
        fresh = stack.enter_context(server(__file__, ROOT))
        clear, *steps = mean_steps([(fresh, each) for each in conditions], ENVS[0], given.turns)
    print(f"\n{ENVS[0]:24}{'Clear':>8}{'With it':>8}{'Ratio':>8}")
    for (name, level), step in zip(SEVERE.items(), steps, strict=True):
        print(f"{f'{name}={level}':24}{clear:8.1f}{step:8.1f}{step / clear:8.2f}")
    print(f"\nA worker's peak memory: {peak:.0f} MB")
    return int(min(gains) < SPEED_UP or max(steps) > SLOW_DOWN * clear or peak >= LIMIT_MB)


if __name__ == "__main__":
    sys.exit(main())
