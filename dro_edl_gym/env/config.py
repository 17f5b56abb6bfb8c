"""The environment's plain keywords, and the mistakes that are made with them."""

import functools
import logging
from collections.abc import Iterable
from typing import Annotated

from pydantic import PlainValidator

from dro_edl_controllers import Task
from dro_edl_controllers.settings import Settings, choice, number, whole
from dro_edl_perception import InputError
from dro_edl_perception.validation.errors import suggestion

PERCEPTION_RATE = 5.0  # [Hz]
_OF_CONTROLLERS = {"keepout", "eta", "epsilon", "horizon", "solver", "shield"}


class EnvConfig(Settings):
    sensors: bool
    preview: Annotated[int, PlainValidator(whole(2, 2001))]
    max_obstacles: Annotated[int, PlainValidator(whole(1, 500))]
    perceive: Annotated[str, PlainValidator(choice("way to perceive", "once", "continuous"))]
    perception_rate: Annotated[float, PlainValidator(number(0.1, 1 / Task.dt))]
    lidar_net: bool

    @property
    def rate(self) -> float:
        """Looks a second; 0 for one look."""
        return self.perception_rate if self.perceive == "continuous" else 0.0

    def warn_of_one_look(self, unseen_motion: bool) -> None:
        if self.rate:
            return
        if unseen_motion:
            _warn("The scenario's actors move, but perception looks once and takes them to stand.")
        elif self.perception_rate != PERCEPTION_RATE:
            _warn("perception_rate has no effect, as perception looks once.")


def unknown_keyword(key: str, known: Iterable[str]) -> InputError:
    remedy = "Give it to the controller." if key in _OF_CONTROLLERS else suggestion(key, known)
    return InputError(f'"{key}" is not a known keyword. {remedy}')


@functools.cache
def _warn(cause: str) -> None:
    """Once in a process, however many environments it makes."""
    logging.getLogger(__name__).warning("%s Give the environment perceive=continuous.", cause)
