"""Perception and control as a share of the control period: python benchmarks/real_time.py

dro-edl-mpc drives a street of parked vehicles, and then one that is ten times as long. Times are
processor time on one thread. Exits with 1 if a step with a perception update takes over half of
the period, or if the long street takes 15% more time a step or 10% more memory.
"""

import argparse
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import psutil
from driving import dro_edl_mpc
from threadpoolctl import threadpool_limits

from dro_edl_controllers import Task
from dro_edl_perception import EvidentialEstimator
from dro_edl_perception.detector import OnnxDetector
from dro_edl_perception.tracking import Tracker

SHARE, SLOWDOWN, GROWTH = 0.5, 1.15, 1.1
SPACING = 35  # [m] between vehicles
VEHICLE = '[[obstacles]]\nkind = ["car", "van", "truck"]\nalong = {}\nacross = [-1.75, 0.0]\n'
STAGES = ("Detector", "Estimator", "Tracker", "act")
spent: dict[str, float] = defaultdict(float)


def timed(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any, **keywords: Any) -> Any:
        start = time.process_time()
        result = function(*arguments, **keywords)
        spent[stage] += 1000 * (time.process_time() - start)
        return result

    return call


def drive(length: int, folder: Path) -> tuple[np.ndarray, float]:
    """A row for each step, with the stages' times and then the simulator's; and the memory [MB]."""
    # As many vehicles lie ahead at the end of the short street as anywhere on the long one.
    vehicles = "".join(map(VEHICLE.format, range(30, length + 130, SPACING)))
    road = f"[road]\nroute = [[0, 0], [{length}, 0]]\nleft = 5.25\nright = 1.75\nkerbs = true\n"
    (file := folder / f"{length}.toml").write_text(road + vehicles)
    env = gym.make("DroEdl-Street-v0", scenario=file, sensors=False)
    controller = dro_edl_mpc(keepout="footprint")
    controller.reset()
    act, step, process = timed("act", controller.act), timed("step", env.step), psutil.Process()
    obs, info = env.reset(seed=10_000)
    rows, peak = [], 0
    while "outcome" not in info:
        spent.clear()
        obs, _, _, _, info = step(act(obs))
        stages = [spent[stage] for stage in STAGES]
        rows.append([*stages, spent["step"] - sum(stages[:-1])])
        peak = max(peak, process.memory_info().rss)
    if info["outcome"] != "success":
        sys.exit(f"The {length} m street ended in {info['outcome']}, after {len(rows)} steps.")
    return np.array(rows), peak / 1e6


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--length", type=int, default=105, help="of the short street [m]")
    length = parser.parse_args().length
    for owner, name, stage in (
        (OnnxDetector, "detect", "Detector"),
        (EvidentialEstimator, "estimate", "Estimator"),
        (Tracker, "update", "Tracker"),
        (Tracker, "beliefs", "Tracker"),
    ):
        setattr(owner, name, timed(stage, getattr(owner, name)))
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        (short, before), (long, after) = (drive(n * length, Path(folder)) for n in (1, 10))

    ours = np.column_stack([long[:, :-1], long[:, :-1].sum(axis=1)])
    updates = ours[long[:, 0] > 0]
    print(f"{'[ms]':12}{'Updates: median':>21}{'p99':>8}{'All steps: mean':>18}")
    for name, update, every in zip((*STAGES, "Together"), updates.T, ours.T, strict=True):
        median, tail = np.percentile(update, [50, 99])
        print(f"{name:12}{median:21.1f}{tail:8.1f}{every.mean():18.1f}")
    share = np.median(updates[:, -1]) / (1000 * Task.dt)
    slowdown = long.sum(axis=1).mean() / short.sum(axis=1).mean()
    print(f"A step with a perception update takes {share:.0%} of the control period.")
    print(
        f"Ten times the route: {slowdown:.2f} times the time a step, the simulator's included, and "
        f"{after / before:.2f} times the memory ({before:.0f} and {after:.0f} MB)."
    )
    return int(share > SHARE or slowdown > SLOWDOWN or after > GROWTH * before)


if __name__ == "__main__":
    sys.exit(main())
