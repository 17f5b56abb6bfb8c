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
from dro_edl_gym.checks.edge_cases import edge_cases, moved
from dro_edl_gym.checks.harness import SENSORS, Harness
from dro_edl_gym.plugins import build_controller, check_observations, find_factory, needs_sensors
from dro_edl_gym.plugins.factory import task_of
from dro_edl_perception import InputError
from dro_edl_perception.arrays import FloatArray

_MOST_STEPS = 300
_REPEATED_STEPS = 60
_ROUNDING = 1e-5
_NOTABLE = 0.2  # of an action's limit
_KEYS = {"ego", "reference", "obstacles", "obstacle_shape_std", "obstacle_mask"}

Obs = Mapping[str, Any]

DEFAULT_ENV = "DroEdl-Confident-v0"


@dataclass
class CheckResult:
    """How the episode went, and what is doubtful, each with its remedy."""

    outcome: str = "unfinished"
    actions: list[FloatArray] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def run_checks(
    subject: Harness, env: gym.Env[Any, Any], *, seed: int, asks_for_sensors: bool
) -> CheckResult:
    """Raises `InputError` at the first fault."""
    space = env.observation_space
    if not isinstance(space, gym.spaces.Dict) or not set(space.spaces) >= _KEYS:
        raise InputError(
            "env: a controller reads the environment's own observation. Leave out the wrapper "
            "that changes it."
        )
    findings = CheckResult()
    seen = _drive(subject, env, seed, findings)
    if not seen:
        return findings
    expected = findings.actions[: len(seen)]
    _check_repetition(subject, seen, expected, seed)
    for when, obs in edge_cases(seen[0]):
        with subject.episode(seed), suppress(InapplicableError):
            subject.act(obs, when)
    elsewhere = _replay(subject, map(moved, seen), seed, "with the scene moved and turned")
    # A solver's rounding may tip one step, so it takes several.
    if np.sum(_differences(elsewhere, expected) > _NOTABLE) > len(seen) / 10:
        findings.doubts.append(
            "it acts otherwise when the whole scene is moved and turned, so it will fail on other "
            "routes. Work relative to the ego and the reference, wrap differences of angles to "
            "±π, and skip the rows whose obstacle_mask is 0."
        )
    if asks_for_sensors and _does_without_sensors(subject, seen, expected, seed):
        findings.doubts.append(
            "it seems to read neither camera nor lidar. If so, set needs_sensors = False on its "
            "class or function, and bench runs many times as fast."
        )
    return findings


def _drive(subject: Harness, env: gym.Env[Any, Any], seed: int, findings: CheckResult) -> list[Obs]:
    """Returns the first observations that were acted on."""
    seen: list[Obs] = []
    seconds, (obs, _) = [], env.reset(seed=seed)
    with subject.episode(seed):
        for step in range(_MOST_STEPS):
            started = time.perf_counter()
            try:
                findings.actions.append(subject.act(obs, f"at step {step} of seed {seed}"))
            except InapplicableError as error:
                findings.outcome = "inapplicable"
                findings.doubts.append(
                    f"it is inapplicable at step {step}, so it was checked no further on: {error} "
                    "Check it in another environment too."
                )
                break
            seconds.append(time.perf_counter() - started)
            seen += [obs][: _REPEATED_STEPS - len(seen)]
            obs, _, terminated, truncated, info = env.step(findings.actions[-1])
            if terminated or truncated:
                findings.outcome = info.get("outcome", "timeout")
                break
    if seen:
        findings.doubts += _doubts(subject, findings.actions, median(seconds), task_of(env).dt)
    return seen


def _doubts(
    subject: Harness, actions: list[FloatArray], seconds: float, period: float
) -> Iterable[str]:
    limits = {"acceleration": "max_acceleration", "steering": "max_steering"}
    for (what, limit), largest in zip(limits.items(), np.abs(actions).max(axis=0), strict=True):
        if largest > 1 + _ROUNDING:
            yield (
                f"its {what} reached {largest:.3g}, and is clipped to ±1. An action is a fraction "
                f"of the limit: divide by task.{limit}, and clip it."
            )
    told = getattr(subject.controller, "diagnostics", None)
    if told is not None and not isinstance(told, Diagnostics):
        yield (
            f"its diagnostics are a {type(told).__name__}, which reports and pictures ignore. "
            "Give a dro_edl_controllers.Diagnostics."
        )
    if seconds > period:
        yield (
            f"act takes {1000 * seconds:.0f} ms, more than the step of {1000 * period:.0f} ms. The "
            "simulator waits, but a vehicle would not. Move what you can into __init__."
        )


def _check_repetition(
    subject: Harness, seen: Sequence[Obs], expected: list[FloatArray], seed: int
) -> None:
    def differs(*, anew: bool) -> str:
        again = _replay(subject, seen, seed, "in a second episode", anew=anew)
        steps = np.flatnonzero(_differences(again, expected) > _ROUNDING)
        return f"from step {steps[0]}" if len(steps) else ""

    if not (where := differs(anew=False)):
        return
    resets = hasattr(subject.controller, "reset")
    memory = "Make reset() forget the last episode" if resets else "Give it a reset() that forgets"
    chance = (
        "from random, numpy.random or torch, which are seeded for each episode, or seed your own "
        "generator in reset()"
    )
    if subject.make is None:
        remedy = f"{memory}. If it is random, draw {chance}."
    elif resets and not differs(anew=True):
        remedy = f"A new one does not. {memory}, and seed any generator of your own in it."
    else:
        remedy = f"So does a new one. Keep no state in its class or module, and draw {chance}."
    raise subject.fault(
        f"given the same observations in a second episode, it acts otherwise {where}, so its "
        f"results could not be repeated. {remedy}"
    )


def _does_without_sensors(
    subject: Harness, seen: Sequence[Obs], expected: list[FloatArray], seed: int
) -> bool:
    if not any(key in seen[0] for key in SENSORS):
        return False
    blind = ({key: obs[key] for key in obs if key not in SENSORS} for obs in seen)
    try:
        return bool(_differences(_replay(subject, blind, seed, ""), expected).max() <= _ROUNDING)
    except InputError:
        return False


def _replay(
    subject: Harness, seen: Iterable[Obs], seed: int, when: str, *, anew: bool = False
) -> list[FloatArray]:
    actions: list[FloatArray] = []
    with subject.episode(seed, anew=anew), suppress(InapplicableError):
        actions.extend(subject.act(obs, when) for obs in seen)
    return actions


def _differences(actions: list[FloatArray], expected: list[FloatArray]) -> FloatArray:
    """For each step, as applied. A step that was not reached differs infinitely."""
    result = np.full(len(expected), np.inf)
    for step, (one, other) in enumerate(zip(actions, expected, strict=False)):
        result[step] = np.abs(one.clip(-1, 1) - other.clip(-1, 1)).max()
    return result


def check_controller(
    controller: Any, env: gym.Env[Any, Any] | None = None, /, **options: Any
) -> None:
    """Raise `InputError`, with the remedy, if `controller` would spoil a comparison.

    What is only doubtful gives a warning. How well it drives is not judged. `controller` is the
    object, its class or factory, or a name that `make_controller` takes; all but the object may
    have `options`. `env` is Confident unless given, and is reset.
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
    driven = gym.make(DEFAULT_ENV, sensors=sensors) if env is None else env
    try:
        task = task_of(driven)
        if factory is None:
            subject = Harness(name, build_controller(name, lambda: controller, task, {}))
        else:
            make = partial(build_controller, name, factory, task, options)
            subject = Harness(name, make(), make)
            check_observations(name, factory, driven)
        findings = run_checks(subject, driven, seed=0, asks_for_sensors=sensors and bool(factory))
    finally:
        if env is None:
            driven.close()
    for doubt in findings.doubts:
        warnings.warn(f"{name}: {doubt}", stacklevel=2)
