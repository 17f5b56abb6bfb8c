"""Tests a controller as Gymnasium's `check_env` tests an environment."""

import os
import warnings
from functools import partial
from typing import Any

import gymnasium as gym

from dro_edl_controllers.settings import brief
from dro_edl_gym.checker.examination import examine
from dro_edl_gym.checker.subject import Subject
from dro_edl_gym.plugins import build_controller, check_observations, find_factory, needs_sensors
from dro_edl_gym.plugins.building import task_of
from dro_edl_perception import InputError

DEFAULT_ENV = "DroEdl-Confident-v0"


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
            subject = Subject(name, build_controller(name, lambda: controller, task, {}))
        else:
            make = partial(build_controller, name, factory, task, options)
            subject = Subject(name, make(), make)
            check_observations(name, factory, driven)
        findings = examine(subject, driven, seed=0, asks_for_sensors=sensors and bool(factory))
    finally:
        if env is None:
            driven.close()
    for doubt in findings.doubts:
        warnings.warn(f"{name}: {doubt}", stacklevel=2)
