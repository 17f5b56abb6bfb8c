"""A scenario file's `[ego]`: the car, and how it starts."""

import math
from typing import Annotated, Self

from pydantic import PlainValidator, model_validator

from dro_edl_controllers import Task
from dro_edl_controllers.settings import Settings, number
from dro_edl_gym.scenarios.ranges import Degrees, Offset, UniformRange, range_within
from dro_edl_perception import InputError

Speed = Annotated[UniformRange, PlainValidator(range_within(0.5, 40))]


class EgoTable(Settings):
    """The `[ego]` table. The car's own keys take no range, since they make the `Task`."""

    speed: Speed = UniformRange(5, 5)
    start_speed: Annotated[UniformRange | None, PlainValidator(range_within(0, 40))] = None
    across: Offset = UniformRange(0, 0)
    heading_deg: Degrees = UniformRange(0, 0)
    length: Annotated[float, PlainValidator(number(1, 20))] = 2 * Task.half_length
    width: Annotated[float, PlainValidator(number(0.5, 3.5))] = 2 * Task.half_width
    wheelbase: Annotated[float, PlainValidator(number(0.5, 15))] = Task.wheelbase
    max_steering_deg: Annotated[float | None, PlainValidator(number(5, 60))] = None
    max_acceleration: Annotated[float, PlainValidator(number(0.5, 10))] = Task.max_acceleration
    max_drive: Annotated[float, PlainValidator(number(0.1, 10))] = 3.0

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.wheelbase > self.length:
            raise InputError(
                f"wheelbase: {self.wheelbase:g} m is over the car's length. Give a number from 0.5 "
                f"to {self.length:g}."
            )
        if "max_drive" in self.model_fields_set and self.max_drive > self.max_acceleration:
            raise InputError(
                f"max_drive: {self.max_drive:g} m/s² is over max_acceleration, which is the most "
                f"that an action asks for. Give a number from 0.1 to {self.max_acceleration:g}."
            )
        return self

    def task(self, dt: float) -> Task:
        """This car, with the default numbers of rows."""
        steering = self.max_steering_deg
        return Task(
            dt=dt,
            half_length=self.length / 2,
            half_width=self.width / 2,
            wheelbase=self.wheelbase,
            max_acceleration=self.max_acceleration,
            max_drive=self.max_drive,
            max_steering=Task.max_steering if steering is None else math.radians(steering),
        )
