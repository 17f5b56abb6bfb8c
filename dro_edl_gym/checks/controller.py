"""Tests a controller as Gymnasium's `check_env` tests an environment."""

import os
import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from statistics import median
from typing import Any

import gymnasium as gym
import numpy as np

from dro_edl_controllers import Diagnostics, InapplicableError
from dro_edl_controllers.settings import brief
from dro_edl_gym.checks.edge_cases import edge_cases, transformed
from dro_edl_gym.checks.harness import SENSORS, Harness
from dro_edl_gym.plugins import build_controller, check_observations, find_factory, needs_sensors
from dro_edl_gym.plugins.factory import task_of
from dro_edl_perception import InputError
from dro_edl_perception.arrays import FloatArray

DEFAULT_ENV = "DroEdl-Confident-v0"

_MOST_STEPS = 300
_REPEATED_STEPS = 60
_ROUNDING = 1e-5
_SIGNIFICANT = 0.2  # of an action's limit
_KEYS = {"ego", "reference", "obstacles", "obstacle_shape_std", "obstacle_mask"}

Obs = Mapping[str, Any]


@dataclass
class CheckResult:
    """How the episode went, and the warnings, each with its remedy."""

    outcome: str = "unfinished"
    actions: list[FloatArray] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def check_controller(
    controller: Any, env: gym.Env[Any, Any] | None = None, /, **options: Any
) -> None:
    """Test that a controller can be compared, as Gymnasium's `check_env` tests an environment.

    It checks the methods, actions and diagnostics, that a second episode repeats the first, and
    that unusual observations raise nothing. What is only suspect, such as a slow `act` or a
    dependence on the world frame, gives a warning. How well the controller drives is not judged.

    Args:
        controller: The object, its class or factory, or a name that `make_controller` takes.
        env: The environment to drive in, which is reset. None is `DroEdl-Confident-v0`.
        **options: The controller's options, unless it is given as an object.

    Raises:
        InputError: The controller would spoil a comparison. The message gives the remedy.
    """
    if isinstance(controller, str | os.PathLike):
        name = os.fspath(controller)
        factory = find_factory(name)
    elif isinstance(controller, type) or (callable(controller) and not hasattr(controller, "act")):
        name, factory = getattr(controller, "__name__", type(controller).__name__), controller
    elif options:
        raise InputError(
            f"check_controller: {brief(controller)} is already made, so it takes no options. "
            "Give its class instead."
        )
    else:
        name, factory = type(controller).__name__, None
    sensors = needs_sensors(controller if factory is None else factory)
    test_env = gym.make(DEFAULT_ENV, sensors=sensors) if env is None else env
    try:
        task = task_of(test_env)
        if factory is None:
            harness = Harness(name, build_controller(name, lambda: controller, task, {}))
        else:
            make = partial(build_controller, name, factory, task, options)
            harness = Harness(name, make(), make)
            check_observations(name, factory, test_env)
        result = run_checks(harness, test_env, seed=0, asks_for_sensors=sensors and bool(factory))
    finally:
        if env is None:
            test_env.close()
    for message in result.warnings:
        warnings.warn(f"{name}: {message}", stacklevel=2)


def run_checks(
    harness: Harness, env: gym.Env[Any, Any], *, seed: int, asks_for_sensors: bool
) -> CheckResult:
    """Drive one episode, then replay it: as it was, with edge cases, and rigidly transformed.

    Raises `InputError` at the first fault.
    """
    space = env.observation_space
    if not isinstance(space, gym.spaces.Dict) or not set(space.spaces) >= _KEYS:
        raise InputError(
            "env: a controller reads the environment's own observation. Leave out the wrapper "
            "that changes it."
        )
    result = CheckResult()
    observations = _drive(harness, env, seed, result)
    if not observations:
        return result
    expected = result.actions[: len(observations)]
    _check_repetition(harness, observations, expected, seed)
    for when, obs in edge_cases(observations[0]):
        with harness.episode(seed), suppress(InapplicableError):
            harness.act(obs, when)
    elsewhere = _replay(
        harness, map(transformed, observations), seed, "with the scene moved and turned"
    )
    # A solver's rounding may tip one step, so it takes several.
    if np.sum(_differences(elsewhere, expected) > _SIGNIFICANT) > len(observations) / 10:
        result.warnings.append(
            "it acts otherwise when the whole scene is moved and turned, so it will fail on other "
            "routes. Work relative to the ego and the reference, wrap differences of angles to "
            "±π, and skip the rows whose obstacle_mask is 0."
        )
    if asks_for_sensors and _does_without_sensors(harness, observations, expected, seed):
        result.warnings.append(
            "it seems to read neither camera nor lidar. If so, set needs_sensors = False on its "
            "class or function, and bench runs many times as fast."
        )
    return result


def _drive(harness: Harness, env: gym.Env[Any, Any], seed: int, result: CheckResult) -> list[Obs]:
    """Returns the first observations that were acted on."""
    observations: list[Obs] = []
    seconds, (obs, _) = [], env.reset(seed=seed)
    with harness.episode(seed):
        for step in range(_MOST_STEPS):
            started = time.perf_counter()
            try:
                result.actions.append(harness.act(obs, f"at step {step} of seed {seed}"))
            except InapplicableError as error:
                result.outcome = "inapplicable"
                result.warnings.append(
                    f"it is inapplicable at step {step}, so it was checked no further on: {error} "
                    "Check it in another environment too."
                )
                break
            seconds.append(time.perf_counter() - started)
            observations += [obs][: _REPEATED_STEPS - len(observations)]
            obs, _, terminated, truncated, info = env.step(result.actions[-1])
            if terminated or truncated:
                result.outcome = info.get("outcome", "timeout")
                break
    if observations:
        result.warnings += _warnings(harness, result.actions, median(seconds), task_of(env).dt)
    return observations


def _warnings(
    harness: Harness, actions: list[FloatArray], seconds: float, period: float
) -> Iterable[str]:
    limits = {"acceleration": "max_acceleration", "steering": "max_steering"}
    for (what, limit), largest in zip(limits.items(), np.abs(actions).max(axis=0), strict=True):
        if largest > 1 + _ROUNDING:
            yield (
                f"its {what} reached {largest:.3g}, and is clipped to ±1. An action is a fraction "
                f"of the limit: divide by task.{limit}, and clip it."
            )
    diagnostics = getattr(harness.controller, "diagnostics", None)
    if diagnostics is not None and not isinstance(diagnostics, Diagnostics):
        yield (
            f"its diagnostics are a {type(diagnostics).__name__}, which reports and pictures "
            "ignore. Give a dro_edl_controllers.Diagnostics."
        )
    if seconds > period:
        yield (
            f"act takes {1000 * seconds:.0f} ms, more than the step of {1000 * period:.0f} ms. The "
            "simulator waits, but a vehicle would not. Move what you can into __init__."
        )


def _check_repetition(
    harness: Harness, observations: Sequence[Obs], expected: list[FloatArray], seed: int
) -> None:
    def differs(*, anew: bool) -> str:
        again = _replay(harness, observations, seed, "in a second episode", anew=anew)
        steps = np.flatnonzero(_differences(again, expected) > _ROUNDING)
        return f"from step {steps[0]}" if len(steps) else ""

    if not (where := differs(anew=False)):
        return
    resets = hasattr(harness.controller, "reset")
    memory = "Make reset() forget the last episode" if resets else "Give it a reset() that forgets"
    chance = (
        "from random, numpy.random or torch, which are seeded for each episode, or seed your own "
        "generator in reset(self, seed)"
    )
    if harness.make is None:
        remedy = f"{memory}. If it is random, draw {chance}."
    elif resets and not differs(anew=True):
        remedy = f"A new one does not. {memory}, and seed any generator of your own in it."
    else:
        remedy = f"So does a new one. Keep no state in its class or module, and draw {chance}."
    raise harness.fault(
        f"given the same observations in a second episode, it acts otherwise {where}, so its "
        f"results could not be repeated. {remedy}"
    )


def _does_without_sensors(
    harness: Harness, observations: Sequence[Obs], expected: list[FloatArray], seed: int
) -> bool:
    if not any(key in observations[0] for key in SENSORS):
        return False
    blind = ({key: obs[key] for key in obs if key not in SENSORS} for obs in observations)
    try:
        return bool(_differences(_replay(harness, blind, seed, ""), expected).max() <= _ROUNDING)
    except InputError:
        return False


def _replay(
    harness: Harness, observations: Iterable[Obs], seed: int, when: str, *, anew: bool = False
) -> list[FloatArray]:
    actions: list[FloatArray] = []
    with harness.episode(seed, anew=anew), suppress(InapplicableError):
        actions.extend(harness.act(obs, when) for obs in observations)
    return actions


def _differences(actions: list[FloatArray], expected: list[FloatArray]) -> FloatArray:
    """For each step, as applied. A step that was not reached differs infinitely."""
    largest = np.full(len(expected), np.inf)
    for step, (one, other) in enumerate(zip(actions, expected, strict=False)):
        largest[step] = np.abs(one.clip(-1, 1) - other.clip(-1, 1)).max()
    return largest
