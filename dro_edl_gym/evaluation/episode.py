"""One episode of one controller."""

import copy
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np

from dro_edl_controllers import Controller, Diagnostics, InapplicableError, Status
from dro_edl_gym.evaluation.metrics.delay import Delays
from dro_edl_gym.evaluation.metrics.safety import Metrics, measured
from dro_edl_gym.plugins.factory import check_wrappers, label_of, reset_controller
from dro_edl_gym.world.scene import Case
from dro_edl_gym.wrappers import stack
from dro_edl_perception import InputError

OUTCOMES = ("success", "collision", "off_road", "timeout", "inapplicable", "error")
"""How an episode can end."""
DRIVEN = OUTCOMES[:4]
"""The outcomes of an episode that was driven to its end."""

StepCallback = Callable[[Mapping[str, Any], Diagnostics | None], None]
"""Called with each observation, and the controller's diagnostics for it if there are any."""


@dataclass(frozen=True, kw_only=True)
class Episode(Metrics):
    """One episode's `Metrics`, its outcome, and the controller's statistics.

    The fields are the columns of episodes.csv, which docs/reference/metrics.md describes.
    """

    seed: int
    """The seed of the environment's reset."""
    outcome: str
    """"success", "collision", "off_road", "timeout", "inapplicable" or "error".

    "inapplicable" means that the controller raised `InapplicableError`. Only `bench` gives "error",
    for any other exception, a crash or a hang.
    """
    fallback_steps: int = 0
    """Steps on which the controller had no usable plan."""
    relaxed_steps: int = 0
    """Steps on which its plan broke a constraint."""
    interventions: int = 0
    """Steps on which a shield changed its action."""
    act_ms_median: float = math.nan
    """The median wall-clock time of `act` [ms]."""
    act_ms_p99: float = math.nan
    """The 99th percentile of that time [ms]."""
    shut_by: str = ""
    """After a timeout, "circle" or "footprint" if such a keep-out blocked a passable road."""
    held_by: str = ""
    """After a timeout, what held the car, in a few words."""
    message: str = ""
    """Why the outcome is `inapplicable` or `error`."""
    family: str = ""
    """In a suite, the scene's family."""
    condition: str = ""
    """In a suite, the condition's name."""
    severity: float = math.nan
    """In a suite, the condition's level from 1 upwards, or 0 if it has no levels."""
    env_id: str = field(default="", compare=False)
    """The environment's id, which is `env` in the tables."""
    label: str = field(default="", compare=False)
    """The tables' `controller`: what `make_controller` was given, or else the class's name."""


def run_episode(
    env: gym.Env[Any, Any],
    controller: Controller,
    seed: int = 0,
    *,
    watch: StepCallback | None = None,
) -> Episode:
    """Reset an environment and a controller, and drive one episode to its end.

    An `InapplicableError` from the controller ends the episode with that outcome. Any other
    exception is passed on.

    Args:
        env: A DroEdl environment, which may be wrapped. Unless it has `SafetyMetrics`, each of its
            own steps is measured, inside all wrappers.
        controller: Anything with `act(obs)`. Its `reset` is called if it has one, with the seed if
            it has a parameter `seed`.
        seed: For the environment's reset.
        watch: A callback `watch(obs, diagnostics)`, called before every step and once after the
            last. `diagnostics` is the controller's, or None.

    Returns:
        The outcome and the metrics.

    Raises:
        InputError: A wrapper changes what a built-in controller's actions or observations mean.
    """
    stack.require_single(env, "run_episode")
    check_wrappers(label_of(controller), controller, env)
    with measured(env) as inner:
        return _drive(inner, controller, seed, watch)


def _drive(
    env: gym.Env[Any, Any], controller: Controller, seed: int, watch: StepCallback | None
) -> Episode:
    obs, info = env.reset(seed=seed)
    seconds: list[float] = []
    statuses: list[Status] = []
    diagnostics, done, interventions = None, False, 0
    delays, shielded = Delays(env), False
    try:
        reset_controller(controller, seed)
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
            shielded = bool(info.get("intervened") or (diagnostics and diagnostics.intervened))
            delays.add(diagnostics, shielded)
        outcome, message = _outcome(env, info), ""
    except InapplicableError as error:
        outcome, message = "inapplicable", str(error)
    if watch:
        watch(obs, diagnostics)
    median, p99 = 1000 * np.percentile(seconds, [50, 99]) if seconds else (math.nan, math.nan)
    shut_by, held_by = delays.explain(diagnostics, shielded) if outcome == "timeout" else ("", "")
    return Episode(
        **asdict(env.get_wrapper_attr("safety_metrics")),
        seed=seed,
        outcome=outcome,
        fallback_steps=statuses.count(Status.FALLBACK),
        relaxed_steps=statuses.count(Status.RELAXED),
        interventions=interventions + int(info.get("interventions", 0)),
        act_ms_median=float(median),
        act_ms_p99=float(p99),
        shut_by=shut_by,
        held_by=held_by,
        message=message,
        **case_fields(env.get_wrapper_attr("scene").case),
        env_id=getattr(env.unwrapped.spec, "id", ""),
        label=label_of(controller),
    )


def case_fields(case: Case) -> dict[str, Any]:
    """A scene's place in a suite, as fields of `Episode`. Outside a suite there are none."""
    return case._asdict() if any(case) else {}


def _outcome(env: gym.Env[Any, Any], info: Mapping[str, Any]) -> str:
    own, given = stack.latest(env), info.get("outcome")
    if own and own.steps == 0:
        raise InputError(
            "run_episode: a wrapper reset the environment on the last step, and so lost the "
            "metrics. Leave it out."
        )
    # A wrapper may drop the info, and Gymnasium's array conversions garble its text.
    if own and own.outcome and given not in OUTCOMES:
        return own.outcome
    # An outer time limit ends the episode before the environment names an outcome.
    return str(given or "timeout")


def _diagnostics(controller: Controller) -> Diagnostics | None:
    """A user's controller may keep something else under that name."""
    diagnostics = getattr(controller, "diagnostics", None)
    return diagnostics if isinstance(diagnostics, Diagnostics) else None
