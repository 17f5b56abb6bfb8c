"""How `act`'s time grows with the horizon and with the obstacles: python benchmarks/scaling.py

The cases of a table take turns, step by step. Times are wall-clock medians over one episode.
"""

import tempfile
from pathlib import Path

import numpy as np
from driving import oracle_env, steps

from dro_edl_gym import make_controller


def scenario(folder: Path, count: int) -> Path:
    """One car on the route, and the others on both sides of it, all of them within sight."""
    file = folder / f"{count}.toml"
    places = [(30.0, 0.0)] + [(15.0 + index, (-1) ** index * 15.0) for index in range(count - 1)]
    file.write_text(
        "[road]\nroute = [[0, 0], [50, 0]]\n"
        + "".join(f"[[obstacles]]\nalong = {s}\nacross = {d}\n" for s, d in places)
    )
    return file


def table(title: str, folder: Path, cases: dict[int, tuple[int, int, int]]) -> None:
    """Each case is a horizon, a count of obstacles and a count of rows."""
    episodes = []
    for horizon, count, rows in cases.values():
        env = oracle_env(scenario(folder, count), preview=horizon + 1, max_obstacles=rows)
        episodes.append(steps(env, make_controller("dro-edl-mpc", env, horizon=horizon)))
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


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table("Horizon", folder, {each: (each, 1, 8) for each in (20, 40, 100, 200, 400)})
        table("Obstacles", folder, {each: (40, each, 30) for each in (1, 3, 10, 20, 30)})
        table("Rows, 1 used", folder, {each: (40, 1, each) for each in (1, 8, 500)})


if __name__ == "__main__":
    main()
