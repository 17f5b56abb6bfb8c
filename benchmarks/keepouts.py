"""The three keep-out shapes side by side: python benchmarks/keepouts.py docs/images/keepouts.png

Above, dro-edl-mpc passes a car on open ground with a margin of h = (0.4, 0.2) m. Below, it drives
Street with oracle perception.
"""

import argparse
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from driving import dro_edl_mpc, steps
from generated_scenes import SHAPES
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dro_edl_controllers.safety.rules import DrEdlCvar
from dro_edl_gym.world.geometry import corners
from dro_edl_gym.world.scene import Footprint
from dro_edl_perception import Estimate

MARGIN = np.array([0.4, 0.2])
OPEN_GROUND = (
    "[road]\nroute = [[0, 0], [60, 0]]\n[[obstacles]]\nalong = 30\nlength = 4.5\nwidth = 1.9"
)


class KnownMargin:
    """Perception that has the car's true box, and the belief whose margin is MARGIN."""

    def estimate(self, *_: Any) -> Sequence[Estimate]:
        box = Footprint(30.0, 0.0, 0.0, 2.25, 0.95)._asdict()
        car = Estimate(**box, lam=(4, 4), alpha=(5, 5), beta=(1, 1))
        return [replace(car, beta=tuple((MARGIN / DrEdlCvar().margin(car.belief)) ** 2))]


def draw(axes: Axes, env: gym.Env[Any, Any], shape: str) -> str:
    """Returns what came of the drive."""
    episode = list(steps(env, dro_edl_mpc(keepout=shape), seed=1))
    world: Any = env.unwrapped
    route = world.scene.route
    along = np.arange(0, route.length, 0.5)
    for across, style in ((route.left[0], "-"), (0.0, ":"), (-route.right[0], "-")):
        line = np.array([route.place(station, across)[:2] for station in along])
        axes.plot(*line.T, style, color="0.5", linewidth=0.8)
    for outline in episode[0].diagnostics.keepouts:
        axes.fill(*outline.T, color="tab:orange", alpha=0.35, linewidth=0)
    own, *others = world.ground_truth()
    for row in others:
        axes.fill(*corners(Footprint(*row)).T, color="0.25")
    ego = np.array([step.obs["ego"] for step in episode], float)
    axes.plot(*ego[:, :2].T, color="tab:blue")
    for x, y, heading, _ in ego[::15]:
        body = corners(Footprint(x, y, heading, *own[3:]))
        axes.fill(*body.T, fill=False, color="tab:blue", linewidth=0.6)
    axes.set_aspect("equal")
    info = episode[-1].info
    if not info["is_success"]:
        return "stops" if info["outcome"] == "timeout" else str(info["outcome"])
    return f"arrives, {info['metrics']['min_gap']:.2f} m between the cars"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path)
    given = parser.parse_args()
    figure = Figure(figsize=(13, 5.2), layout="constrained")
    above, below = figure.subplots(2, 3, sharey="row", height_ratios=[1, 1.45])
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "open.toml").write_text(OPEN_GROUND)
        ground = gym.make(
            "DroEdl-Confident-v0", scenario=file, perception=KnownMargin(), sensors=False
        )
    street = gym.make("DroEdl-Street-v0", perception="oracle", sensors=False)
    for shape, upper, lower in zip(SHAPES, above, below, strict=True):
        upper.set(title=f'"{shape}": {draw(upper, ground, shape)}', xlim=(5, 55), ylim=(-8, 9))
        lower.set(title=f"Street: {draw(lower, street, shape)}", xlim=(0, 90), ylim=(-9, 32))
        lower.set_xlabel("x [m]")
    for axes in above[0], below[0]:
        axes.set_ylabel("y [m]")
    figure.savefig(given.picture, dpi=100)


if __name__ == "__main__":
    main()
