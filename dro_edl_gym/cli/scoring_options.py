"""The options that `perceive` and `calibrate` share."""

import math
from typing import Annotated

import typer

_PANEL = "Scoring"


def _finite(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter(f"{value} is not a finite number")
    return value


def _number(text: str, low: float, high: float | None = None) -> object:
    return typer.Option(min=low, max=high, callback=_finite, help=text, rich_help_panel=_PANEL)


Eta = Annotated[float, _number("The coverage asked of the margin h.", 0.01, 0.999999)]
Epsilon = Annotated[float, _number("The CVaR level in the margin h.", 0.5, 0.999999)]
Classes = Annotated[
    str | None,
    typer.Option(help="Count only these classes, with commas.", rich_help_panel=_PANEL),
]
MaxRange = Annotated[float | None, _number("Count only objects within so many metres.", 0)]
MaxOcclusion = Annotated[
    int | None, _number("Count only up to 0 visible, 1 partly or 2 largely hidden.", 0, 3)
]
MaxTruncation = Annotated[
    float | None, _number("Count only objects with at most this share outside the image.", 0, 1)
]
