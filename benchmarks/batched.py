"""The batched environment beside EnvPool's C++ highway: python benchmarks/batched.py

EnvPool is no dependency of the project. Install it first, with `pip install envpool`.
All run on one thread, with random actions and the resets that these cause. Exits with 1 if Traffic
with the oracle is slower than EnvPool, if Stress with the surrogate has under a quarter of its
speed, or if a step's time or an environment's memory grows by half from 256 to 2,560 environments.
"""

import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

import dro_edl_gym  # noqa: F401

COUNTS = (256, 2560)
STEPS, ROUNDS = 100, 5
ENVPOOL = "EnvPool's HighwayFast-v0"
OURS = {
    "Traffic, oracle": ("DroEdl-Traffic-v0", "oracle", 1.0),
    "Stress, surrogate": ("DroEdl-Stress-v0", "surrogate", 0.25),
}


def highway(count: int) -> Any:
    import envpool

    options = {"vehicles_count": 1, "policy_frequency": 10, "simulation_frequency": 10}
    return envpool.make_gymnasium("HighwayFast-v0", num_envs=count, num_threads=1, **options)


def stepper(envs: Any, count: int) -> Callable[[], tuple[float, float]]:
    """It gives the seconds of a step of one environment, and the share that end an episode."""
    rng = np.random.default_rng(0)
    if isinstance(envs.action_space, gym.spaces.Box):
        actions = rng.uniform(-1, 1, (STEPS, count, 2))
    else:
        actions = rng.integers(5, size=(STEPS, count))

    def run() -> tuple[float, float]:
        start, ended = time.perf_counter(), 0
        for each in actions:
            _, _, terminated, truncated, _ = envs.step(each)
            ended += np.count_nonzero(terminated | truncated)
        return (time.perf_counter() - start) / (STEPS * count), ended / (STEPS * count)

    run()
    return run


def ours(env_id: str, perception: str, count: int) -> Any:
    envs = gym.make_vec(env_id, count, "vector_entry_point", perception=perception)
    envs.reset(seed=0)
    return envs


def peak_bytes(make: Callable[[], Any], count: int) -> float:
    """For each environment, through 50 steps."""
    tracemalloc.start()
    envs = make()
    for _ in range(50):
        envs.step(np.ones((count, 2)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / count


def main() -> int:
    try:
        rival = highway(COUNTS[0])
    except ImportError:
        sys.exit("EnvPool is missing. Run: pip install envpool")
    rival.reset()
    makers = {
        (name, count): partial(ours, env_id, perception, count)
        for name, (env_id, perception, _) in OURS.items()
        for count in COUNTS
    }
    runs = {(ENVPOOL, COUNTS[0]): stepper(rival, COUNTS[0])}
    runs |= {key: stepper(make(), key[1]) for key, make in makers.items()}
    rounds = [[run() for run in runs.values()] for _ in range(ROUNDS)]
    results = dict(zip(runs, np.median(rounds, axis=0).tolist(), strict=True))
    memory = {key: peak_bytes(make, key[1]) for key, make in makers.items()}
    base, sound = results[ENVPOOL, COUNTS[0]][0], True
    print(f"{'':26}{'Envs':>6}{'Steps/s':>10}{'Ratio':>7}{'Episode':>9}{'kB each':>9}")
    for (name, count), (seconds, ended) in results.items():
        size = f"{memory[name, count] / 1000:.1f}" if name in OURS else ""
        print(
            f"{name:26}{count:6}{1 / seconds:10,.0f}{base / seconds:7.2f}{1 / ended:9.0f}{size:>9}"
        )
    for name, (_, _, least) in OURS.items():
        few, many = ((results[name, count][0], memory[name, count]) for count in COUNTS)
        sound &= base / few[0] >= least and bool((np.divide(many, few) < 1.5).all())
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main())
