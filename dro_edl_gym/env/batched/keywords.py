"""Which keywords the batched environment serves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from dro_edl_controllers.settings import brief, whole
from dro_edl_gym.env.driving import DroEdlEnv
from dro_edl_gym.env.perception_models import needs_no_sensors
from dro_edl_perception import InputError

MAX_ENVS = 65_536
_ONLY: dict[str, object] = {
    "sensors": False,
    "backend": "embedded",
    "lidar_net": True,
    **dict.fromkeys(("detector", "tracker", "degrade", "render_mode", "max_episode_steps")),
}
"""The one value of each that it can serve."""
_MODES = 'vectorization_mode="sync" or "async"'


def refusal(keywords: Mapping[str, Any]) -> str | None:
    """Why it cannot serve these keywords, if so."""
    for key, only in _ONLY.items():
        given = keywords.get(key, only)
        if (given.strip().casefold() if isinstance(given, str) else given) != only:
            return f"{key}: the batched environment cannot serve {brief(given)}. Use {_MODES}."
    perception = keywords.get("perception", "evidential")
    if needs_no_sensors(perception):
        return None
    return (
        f"perception: {brief(perception)} reads sensors, which the batched environment does not "
        f'render. Give "oracle" or "surrogate", or use {_MODES}.'
    )


def served_env(keywords: Mapping[str, Any]) -> DroEdlEnv:
    """A single environment with these keywords, which checks them."""
    if cause := refusal(keywords):
        raise InputError(cause)
    given = {key: value for key, value in keywords.items() if key not in _ONLY}
    return DroEdlEnv(**given, sensors=False)


def check_count(num_envs: object, **flags: object) -> int:
    """Check the keywords that are the batched environment's own."""
    for key, value in flags.items():
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{key}: {brief(value)} is not valid. Give True or False.")
    try:
        return whole(1, MAX_ENVS)(num_envs)
    except InputError as error:
        raise InputError(f"num_envs: {error}") from None


def autoreset_of(given: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(given)
    except ValueError:
        known = ", ".join(mode.value for mode in AutoresetMode)
        raise InputError(
            f"autoreset_mode: {brief(given)} is not known. Give one of {known}."
        ) from None
