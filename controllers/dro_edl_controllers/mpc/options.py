"""The options that all MPCs take."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import PlainValidator

from dro_edl_controllers.interface import Task
from dro_edl_controllers.safety.shapes import SHAPES, Shape
from dro_edl_controllers.settings import Settings, choice, number, whole

Eta = Annotated[float, PlainValidator(number(1e-6, 0.999999))]
Epsilon = Annotated[float, PlainValidator(number(0.5, 0.999999))]
SolverName = Annotated[str, PlainValidator(choice("solver", "sqp", "ipopt"))]
KeepoutName = Annotated[Shape, PlainValidator(choice("keep-out", *SHAPES))]


class MpcOptions(Settings):
    horizon: Annotated[int, PlainValidator(whole(5, 2000))] = 40
    solver: SolverName = "sqp"
    keepout: KeepoutName = "paper"
    gp: bool = True
    """False plans with the bicycle alone: no residual, covariance or tightening."""
    occlusion: bool = True
    """False allows nothing for what the observation's `visible_range` leaves hidden."""


def with_keepout(options: Mapping[str, Any], task: Task) -> Mapping[str, Any]:
    """The options, with the task's keep-out shape unless they name one."""
    named = any(key.strip().casefold() == "keepout" for key in options)
    return options if named else {**options, "keepout": task.keepout}
