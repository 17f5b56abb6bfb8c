"""A bench worker's resident memory over a long run: python benchmarks/memory.py

Exits with 1 if the worker reaches 500 MB or grows.
"""

import argparse
import sys
from collections import Counter
from statistics import median

import psutil  # type: ignore[import-untyped]

from dro_edl_gym.evaluation.benchmark import EPISODE_TIMEOUT
from dro_edl_gym.evaluation.config import RunConfig
from dro_edl_gym.evaluation.runner.pool import run_locally
from dro_edl_gym.evaluation.runner.worker import Job, Setup

LIMIT_MB = 500
GROWTH_MB = 10  # The allocator's own ups and downs stay below this.


def peak_of_ended_children() -> float:
    """[MB]. It includes what comes and goes within an episode. Windows does not tell."""
    if sys.platform == "win32":
        return 0.0
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit / 1e6


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-e", "--env", default="DroEdl-Confident-v0")
    parser.add_argument("-c", "--controller", default="dro-edl-mpc")
    parser.add_argument("--episodes", type=int, default=1000)
    given = parser.parse_args()
    if given.episodes < 10:
        parser.error("--episodes must be 10 or more")
    settings = RunConfig(
        envs=(given.env,), controllers=(given.controller,), seed=0, episodes=given.episodes
    )
    tenth = given.episodes // 10
    resident: list[float] = []
    outcomes: Counter[str] = Counter()
    print("Episodes  Resident")
    jobs = (Job(0, seed) for seed in settings.seeds)
    for result in run_locally(Setup(settings.pairs, EPISODE_TIMEOUT), jobs, workers=1):
        if result.episode.outcome == "error":
            sys.exit(f"Seed {result.episode.seed}: {result.episode.message}")
        outcomes[result.episode.outcome] += 1
        (worker,) = psutil.Process().children()
        resident.append(worker.memory_info().rss / 1e6)
        if len(resident) % tenth == 0:
            print(f"{len(resident):8}  {resident[-1]:5.0f} MB", flush=True)

    # The first tenth fills caches and pools, so growth counts from the second.
    growth = median(resident[-tenth:]) - median(resident[tenth : 2 * tenth])
    print(", ".join(f"{count} {outcome}" for outcome, count in outcomes.items()))
    peak = max(*resident, peak_of_ended_children())
    print(f"Peak: {peak:.0f} MB (target: under {LIMIT_MB})")
    print(f"Second tenth to last: {growth:+.1f} MB (target: under {GROWTH_MB})")
    return int(peak >= LIMIT_MB or growth >= GROWTH_MB)


if __name__ == "__main__":
    sys.exit(main())
