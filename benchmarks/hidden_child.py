"""The stress suite's hidden child at 30 to 50 km/h in clear weather, with and without the rule.

    python benchmarks/hidden_child.py [--episodes 20] [--seed 10000]

The child sets off so as to meet the car, within 0.4 s: a car that keeps its cruising speed, as in
the suite, or the car as the rule slows it. Exits with 1 if the former is hit despite the rule.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
from threadpoolctl import threadpool_limits

from dro_edl_gym import make_controller
from dro_edl_gym.evaluation import run_episode

PLACE, RUN = 63.8, 4.0  # [m] along the road, and from where the child waits to the car's path
CHILD_SPEED = 2.2  # [m/s], as in the suite
SCENE = """
keepout = "footprint"
time_limit = 25
road = {{ route = [[0, 0], [80, 0]], left = 2.2, right = 3.9, kerbs = true }}
ego = {{ speed = {speed}, max_acceleration = 8.0, max_drive = 3.0 }}

[[obstacles]]
along = {first}
across = -2.9
length = 4.4

[[obstacles]]
along = {second}
across = -2.9
length = 4.4

[[obstacles]]
kind = "pedestrian"
length = 0.45
width = 0.4
height = 1.15
along = {place}
across = -{run}
heading_deg = 90
waypoints = [{{ time = {start} }}, {{ after = {crossing}, across = {run} }}]
"""


def make(file: Path, speed: float, start: float | list[float]) -> gym.Env:
    places = {"first": PLACE - 8.8, "second": PLACE - 3.4, "place": PLACE, "run": RUN}
    file.write_text(
        SCENE.format(speed=speed, start=start, crossing=2 * RUN / CHILD_SPEED, **places)
    )
    return gym.make("DroEdl-Stress-v0", scenario=file, sensors=False)


def arrival(env: gym.Env, occlusion: bool) -> float:
    """When the bumper is abreast of a child who stays put [s]."""
    task, places = env.unwrapped.task, []
    controller = make_controller("dro-edl-mpc", env, occlusion=occlusion)
    run_episode(env, controller, watch=lambda obs, _: places.append(obs["ego"][0]))
    return float(np.searchsorted(places, PLACE - task.half_length) * task.dt)


def faults(file: Path, speed: float, occlusion: bool, slowed: bool, seeds: range) -> int:
    start = arrival(make(file, speed, 100.0), slowed) - RUN / CHILD_SPEED
    env = make(file, speed, [start - 0.4, start + 0.4])
    controller = make_controller("dro-edl-mpc", env, occlusion=occlusion)
    episodes = [run_episode(env, controller, seed) for seed in seeds]
    return sum(each.outcome == "collision" and bool(each.at_fault) for each in episodes)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--episodes", type=int, default=20)
    parser.add_argument("--seed", type=int, default=10_000)
    given, failed = parser.parse_args(), False
    seeds = range(given.seed, given.seed + given.episodes)
    print(
        "| Cruising speed [km/h] | `occlusion=false` | With the rule | Timed for the slowed car |"
    )
    print("|---" * 4 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for kmh in (30, 40, 50):
            counts = [
                faults(Path(folder) / "child.toml", kmh / 3.6, occlusion, slowed, seeds)
                for occlusion, slowed in ((False, False), (True, False), (True, True))
            ]
            print(f"| {kmh} | {' | '.join(map(str, counts))} |", flush=True)
            failed |= counts[1] > 0
    return int(failed)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
