"""The paper's pictures: the controllers in its two scenes, and ours among several obstacles."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from dro_edl_controllers import MPCS
from dro_edl_gym.evaluation.episode import run_episode
from dro_edl_gym.evaluation.pair import Pair
from dro_edl_gym.evaluation.recording import TraceRecorder
from dro_edl_gym.evaluation.reporting.style import styled
from dro_edl_gym.paper.experiments import SCENES
from dro_edl_gym.plugins.spec import Spec

# The paper's hues.
_EGO = {"color": "#d62728"}
_TRUTH = {"color": "#2ca02c"}
_ESTIMATE = {"edgecolor": "#00b4c8", "facecolor": "none"}
_KEEPOUT = {"edgecolor": "#1f4fd6", "facecolor": "#1f4fd61a", "zorder": 1}
_LEGEND: dict[str, dict[str, Any]] = {
    "Ego": _EGO,
    "Obstacle": _TRUTH,
    "Estimate": _ESTIMATE,
    "Safety boundary": _KEEPOUT,
}
_SEVERAL = {"Multi": "DroEdl-Multi-v0", "Occluded": "DroEdl-Occluded-v0"}


def draw_figure(file: Path, seed: int) -> None:
    """Drive one seed of each scene, and save the paths as a PNG file."""
    with styled():
        figure = Figure((10, 6.1), layout="constrained")
        rows = figure.add_gridspec(2, height_ratios=(1.25, 1))
        above, below = map(figure.add_subfigure, (rows[0], rows[1]))
        grid = above.subplots(len(SCENES), len(MPCS), sharex=True, sharey=True, squeeze=False)
        for row, (scene, env) in zip(grid, SCENES.items(), strict=True):
            for axes, controller in zip(row, MPCS, strict=True):
                axes.set(title=f"{controller}: {_draw(axes, env, controller, seed)}")
            row[0].set(ylabel=f"{scene}\ny [m]", xlim=(10, 50), ylim=(-15, 15))
        for axes, (scene, env) in zip(below.subplots(1, 2), _SEVERAL.items(), strict=True):
            outcome = _draw(axes, env, "dro-edl-mpc", seed)
            axes.set(title=f"{scene}, dro-edl-mpc: {outcome}", xlabel="x [m]", ylabel="y [m]")
            axes.set(xlim=(0, 75), ylim=(-16, 16))
        handles = [Patch(label=label, **style) for label, style in _LEGEND.items()]
        below.legend(handles=handles, loc="outside lower center", ncols=len(handles))
        figure.savefig(file, format="png", dpi=120)


def _draw(axes: Axes, env_id: str, controller: str, seed: int) -> str:
    """The path, with the ego where it was nearest an obstacle. Gives the outcome."""
    pair = Pair(Spec.parse(env_id), Spec.parse(controller))
    with pair.make_env() as env:
        recorder = TraceRecorder(env)
        episode = run_episode(env, pair.make_controller(env), seed, watch=recorder)
        trace = recorder.trace()
    axes.plot(*np.transpose(trace.route), ":", color="0.6")
    axes.plot(*np.transpose(trace.path), color=_EGO["color"])
    parts = ([trace.ego], trace.obstacles, trace.estimates, trace.keepouts)
    for outlines, style in zip(parts, _LEGEND.values(), strict=True):
        for outline in outlines:
            axes.fill(*np.transpose(outline), **{"linewidth": 0.9, "zorder": 3, **style})
    axes.set_aspect("equal")
    return episode.outcome
