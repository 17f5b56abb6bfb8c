"""The options that all MPCs take."""

from typing import Annotated

from pydantic import PlainValidator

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
