"""Validates the environment's plain keywords, and explains the usual mistakes with them."""

import functools
import logging
from collections.abc import Iterable
from typing import Annotated

from pydantic import PlainValidator

from dro_edl_controllers.settings import Settings, choice, number, whole
from dro_edl_perception import InputError
from dro_edl_perception.validation.errors import suggestion

PERCEPTION_RATE = 5.0  # [Hz]
_CONTROLLER_OPTIONS = {"keepout", "eta", "epsilon", "horizon", "solver", "shield"}


class EnvConfig(Settings):
    """The keywords of `DroEdlEnv` that are plain values."""

    sensors: bool
    preview: Annotated[int, PlainValidator(whole(2, 2001))]
    max_obstacles: Annotated[int, PlainValidator(whole(1, 500))]
    perceive: Annotated[str, PlainValidator(choice("way to perceive", "once", "continuous"))]
    perception_rate: Annotated[float, PlainValidator(number(0.1, 1000))]
    lidar_net: bool
    faces: bool
    visibility: bool
    by_threat: bool
    safe_distance: Annotated[float, PlainValidator(number(0, 100))]

    @property
    def rate(self) -> float:
        """Perception updates a second; 0 for a single one at reset."""
        return self.perception_rate if self.perceive == "continuous" else 0.0

    def check_rate(self, dt: float) -> None:
        """Refuse more updates than there are steps."""
        if self.perception_rate * dt > 1 + 1e-9:
            raise InputError(
                f"perception_rate: {self.perception_rate:g} is out of range. Give a number from "
                f"0.1 to {1 / dt:g}."
            )

    def warn_if_perceiving_once(self, unseen_motion: bool) -> None:
        """Warn where `perceive="once"` is probably not what the user wants."""
        if self.rate:
            return
        if unseen_motion:
            _warn("The scenario's actors move, but perception runs once and takes them to stand.")
        elif self.perception_rate != PERCEPTION_RATE:
            _warn("perception_rate has no effect, as perception runs once.")


def unknown_keyword(key: str, known: Iterable[str]) -> InputError:
    """The error for a keyword that the environment does not take."""
    remedy = "Give it to the controller." if key in _CONTROLLER_OPTIONS else suggestion(key, known)
    return InputError(f'"{key}" is not a known keyword. {remedy}')


@functools.cache
def _warn(cause: str) -> None:
    """Once in a process, however many environments it makes."""
    logging.getLogger(__name__).warning("%s Give the environment perceive=continuous.", cause)
