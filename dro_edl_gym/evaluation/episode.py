"""One episode of one controller."""

import copy
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from dro_edl_controllers import Controller, Diagnostics, InapplicableError, Status
from dro_edl_gym.evaluation.metrics.safety import Metrics, SafetyMetrics
from dro_edl_gym.world.scene import Footprint

OUTCOMES = ("success", "collision", "off_road", "timeout", "inapplicable", "error")
DRIVEN = OUTCOMES[:4]
"""The outcomes of an episode that was driven to its end."""

Watcher = Callable[[Mapping[str, Any], Diagnostics | None], None]
"""Sees each observation, with the controller's account of what it made of it."""


@dataclass(frozen=True, kw_only=True)
class Episode(Metrics):
    """The metrics, how the episode ended, and how the controller fared."""

    seed: int
    outcome: str
    """One of `OUTCOMES`."""
    fallback_steps: int = 0
    """Steps on which the controller had no usable plan."""
    relaxed_steps: int = 0
    """Steps on which its plan broke a constraint."""
    interventions: int = 0
    """Steps on which a shield changed its action."""
    act_ms_median: float = math.nan
    act_ms_p99: float = math.nan
    shut_by: str = ""
    """After a timeout, `circle` or `footprint` if such a keep-out shut an open road."""
    message: str = ""
    """Why the outcome is `inapplicable` or `error`."""


def run_episode(
    env: gym.Env[Any, Any], controller: Controller, seed: int = 0, *, watch: Watcher | None = None
) -> Episode:
    """Reset both, and drive to the end.

    `watch` is called before every step and once after the last. An `InapplicableError` ends the
    episode with that outcome; any other exception is the caller's.
    """
    if not env.has_wrapper_attr("safety_metrics"):
        env = SafetyMetrics(env)
    obs, info = env.reset(seed=seed)
    seconds: list[float] = []
    statuses: list[Status] = []
    diagnostics, done, interventions = None, False, 0
    try:
        if hasattr(controller, "reset"):
            controller.reset()
        while not done:
            # A controller may work in place, as in shifting the obstacles to its own frame.
            given = copy.deepcopy(obs) if watch else obs
            started = time.perf_counter()
            action = controller.act(given)
            seconds.append(time.perf_counter() - started)
            if diagnostics := _diagnostics(controller):
                statuses.append(diagnostics.status)
                interventions += bool(diagnostics.intervened)
            if watch:
                watch(obs, diagnostics)
            obs, _, terminated, truncated, info = env.step(action)
            done = terminated or truncated
        # An outer time limit ends the episode before the environment names an outcome.
        outcome, message = str(info.get("outcome", "timeout")), ""
    except InapplicableError as error:
        outcome, message = "inapplicable", str(error)
    if watch:
        watch(obs, diagnostics)
    median, p99 = 1000 * np.percentile(seconds, [50, 99]) if seconds else (math.nan, math.nan)
    return Episode(
        **asdict(env.get_wrapper_attr("safety_metrics")),
        seed=seed,
        outcome=outcome,
        fallback_steps=statuses.count(Status.FALLBACK),
        relaxed_steps=statuses.count(Status.RELAXED),
        interventions=interventions,
        act_ms_median=float(median),
        act_ms_p99=float(p99),
        shut_by=_shut_by(env, diagnostics) if outcome == "timeout" and diagnostics else "",
        message=message,
    )


def _shut_by(env: gym.Env[Any, Any], diagnostics: Diagnostics) -> str:
    from dro_edl_gym.evaluation.metrics.blockage import shut_by  # Shapely is slow to import.

    task, route = env.get_wrapper_attr("task"), env.get_wrapper_attr("scene").route
    truth = [Footprint(*row) for row in env.get_wrapper_attr("ground_truth")().tolist()]
    furthest = env.get_wrapper_attr("safety_metrics").route_completion * route.length
    along, _ = route.locate(*truth[0][:2], near=furthest)
    return shut_by(diagnostics.keepouts, truth, route, along, task)


def _diagnostics(controller: Controller) -> Diagnostics | None:
    """A user's controller may keep something else under that name."""
    diagnostics = getattr(controller, "diagnostics", None)
    return diagnostics if isinstance(diagnostics, Diagnostics) else None
