"""dro-edl-mpc with oracle perception on generated scenes: python benchmarks/way_round.py

Exits with 1 if a car collides or leaves the road, if under 99% arrive where there is a way, or if
one fails to stop and stay outside the keep-outs where there is none.
"""

import argparse
import os
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from driving import dro_edl_mpc, intrusion, oracle_env, steps
from generated_scenes import blocked_scene, open_scene

from dro_edl_controllers import Status

FIRST_SEED = 10_000  # The controller's constants were chosen on seeds below this.
_AT_REST = 20  # steps


class Result(NamedTuple):
    seed: int
    outcome: str
    intrusion: float
    steps: int
    unsolved: int


def drive(seed: int, blocked: bool) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        file, keepout = (blocked_scene if blocked else open_scene)(seed, Path(folder))
        controller = dro_edl_mpc(keepout=keepout)
        episode = list(steps(oracle_env(file), controller))
    outcome = episode[-1].info["outcome"]
    if outcome == "timeout" and not any(step.obs["ego"][3] for step in episode[-_AT_REST:]):
        outcome = "stopped"
    unsolved = sum(step.diagnostics.status != Status.SOLVED for step in episode)
    return Result(seed, outcome, intrusion(episode, controller), len(episode), unsolved)


def report(title: str, results: list[Result], wanted: str) -> Counter[str]:
    outcomes = Counter(result.outcome for result in results)
    inside = [result.intrusion for result in results if result.intrusion > 0]
    print(f"{title}: " + ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items()))
    print(f"  Entered a keep-out: {len(inside)}, by at most {max(inside, default=0):.3f} m")
    print(
        f"  Steps not solved: {sum(r.unsolved for r in results)} of {sum(r.steps for r in results)}"
    )
    for result in results:
        if result.outcome != wanted or result.intrusion > 0:
            print(f"  Seed {result.seed}: {result.outcome}, {result.intrusion:+.3f} m", flush=True)
    return outcomes


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--open", type=int, default=1000)
    parser.add_argument("--blocked", type=int, default=100)
    parser.add_argument("--seed", type=int, default=FIRST_SEED)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    given = parser.parse_args()
    with ProcessPoolExecutor(given.workers) as pool:
        through, shut = (
            list(pool.map(drive, range(given.seed, given.seed + count), [blocked] * count))
            for count, blocked in ((given.open, False), (given.blocked, True))
        )
    arrivals = report("With a way through", through, "success")
    stops = report("Blocked", shut, "stopped")
    return int(
        arrivals["collision"] + arrivals["off_road"] > 0
        or arrivals["success"] < 0.99 * given.open
        or stops["stopped"] < given.blocked
        or any(result.intrusion > 0 for result in shut)
    )


if __name__ == "__main__":
    sys.exit(main())
