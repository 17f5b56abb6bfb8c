"""How the MPC grows with the horizon and with the obstacles: python benchmarks/scaling.py

Each horizon has a process of its own, and is timed in processor time. The cases of the other
tables take turns, step by step, and their times are wall-clock medians over one episode.
Exits with 1 if a cost grows much faster than the horizon, or 400 steps take 500 MB.
"""

import itertools
import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from driving import oracle_env, steps

from dro_edl_gym import make_controller

HORIZONS = (40, 100, 400, 2000)
MAX_POWER, LIMIT_MB = 1.3, 500


def scenario(folder: Path, count: int) -> Path:
    """One car on the route, and the others on both sides of it, all of them within sight."""
    file = folder / f"{count}.toml"
    places = [(30.0, 0.0)] + [(15.0 + index, (-1) ** index * 15.0) for index in range(count - 1)]
    file.write_text(
        "[road]\nroute = [[0, 0], [50, 0]]\n"
        + "".join(f"[[obstacles]]\nalong = {s}\nacross = {d}\n" for s, d in places)
    )
    return file


def peak_mb() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def costs(file: Path, horizon: int) -> tuple[float, float, float, float]:
    """Building [s], a step's median [ms], the memory that both add, and the process's peak [MB]."""
    env = oracle_env(file, preview=horizon + 1)
    next(steps(env, make_controller("dro-edl-mpc", env, horizon=5)))  # This does the imports.
    before, began = peak_mb(), time.process_time()
    controller = make_controller("dro-edl-mpc", env, horizon=horizon)
    clock = [time.process_time()]
    clock += [time.process_time() for _ in itertools.islice(steps(env, controller), 40)]
    return clock[0] - began, 1000 * float(np.median(np.diff(clock))), peak_mb() - before, peak_mb()


def horizons(file: Path) -> bool:
    """Whether the costs are within bounds."""
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        found = np.array([pool.apply(costs, (file, each)) for each in HORIZONS])
    titles = "Build [s]", "Step [ms]", "Added [MB]", "Peak [MB]"
    print(f"{'Horizon':12}" + "".join(f"{each:>12}" for each in titles))
    for horizon, row in zip(HORIZONS, found, strict=True):
        print(f"{horizon:<12}" + "".join(f"{each:12.1f}" for each in row))
    ratios, longer = found[-1] / found[-2], HORIZONS[-1] / HORIZONS[-2]
    print(f"{f'Ratio {longer:g}':12}" + "".join(f"{each:12.1f}" for each in ratios))
    return bool(ratios.max() < longer**MAX_POWER and found[HORIZONS.index(400), -1] < LIMIT_MB)


def table(title: str, folder: Path, cases: dict[int, tuple[int, int]]) -> None:
    """Each case is a count of obstacles and a count of rows."""
    episodes = []
    for count, rows in cases.values():
        env = oracle_env(scenario(folder, count), max_obstacles=rows)
        episodes.append(steps(env, make_controller("dro-edl-mpc", env)))
    seconds = [
        [(step.diagnostics.solve_seconds, step.seconds) for step in turn]
        for turn in zip(*episodes, strict=False)
    ]
    solve, act = 1000 * np.median(seconds, axis=0).T
    print(f"\n{title:12}{'Solve':>10}{'act':>10}{'act, relative':>16}")
    for index, size in enumerate(cases):
        print(f"{size:<12}{solve[index]:7.2f} ms{act[index]:7.2f} ms{act[index] / act[0]:16.2f}")
    power = np.polyfit(np.log(list(cases)), np.log(act), 1)[0]
    print(f"act grows as the power {power:.2f} (1 is linear)")


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        linear = horizons(scenario(folder, 1))
        table("Obstacles", folder, {each: (each, 30) for each in (1, 3, 10, 20, 30)})
        table("Rows, 1 used", folder, {each: (1, each) for each in (1, 8, 500)})
    return int(not linear)


if __name__ == "__main__":
    sys.exit(main())
