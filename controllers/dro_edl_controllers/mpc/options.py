"""The options that all five controllers take."""

from typing import Annotated

from pydantic import PlainValidator

from dro_edl_controllers.safety.shapes import SHAPES, Shape
from dro_edl_controllers.settings import Settings, choice, whole


class MpcOptions(Settings):
    horizon: Annotated[int, PlainValidator(whole(5, 2000))] = 40
    solver: Annotated[str, PlainValidator(choice("solver", "sqp", "ipopt"))] = "sqp"
    keepout: Annotated[Shape, PlainValidator(choice("keep-out", *SHAPES))] = "paper"
    gp: bool = True
    """False plans with the bicycle alone: no residual, no spread and no back-off."""
