"""How surfaces appear to the camera and to the LiDAR."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Material(NamedTuple):
    """Every field lies in [0, 1]."""

    red: float
    green: float
    blue: float
    reflectance: float
    """The LiDAR's intensity, head on."""
    gloss: float = 0.0
    """How strongly it mirrors the sky and the sun."""
    grain: float = 0.0
    """How mottled it is. The pattern is fixed to the world, so this is for scenery only."""
    loss: float = 0.01
    """The share of LiDAR rays that never return, at any range."""


REFLECTANCE, GLOSS, GRAIN, LOSS = range(3, 7)
"""Columns of an array whose rows are materials."""

ASPHALT = Material(0.36, 0.36, 0.38, 0.45, grain=0.07)
SHADOW = Material(0.13, 0.13, 0.15, ASPHALT.reflectance)
MARKING = Material(0.92, 0.92, 0.88, 0.95, grain=0.05)
PAVING = Material(0.62, 0.59, 0.55, 0.55, grain=0.06)
CONCRETE = Material(0.72, 0.71, 0.68, 0.45)
GRASS = Material(0.33, 0.46, 0.22, 0.6, grain=0.2, loss=0.04)
BARK = Material(0.33, 0.24, 0.16, 0.35, grain=0.2)

GLASS = Material(0.08, 0.12, 0.16, 0.05, gloss=0.9, loss=0.65)
RUBBER = Material(0.06, 0.06, 0.06, 0.06, loss=0.05)
PLASTIC = Material(0.13, 0.13, 0.14, 0.12, loss=0.03)
STEEL = Material(0.68, 0.69, 0.72, 0.35, gloss=0.3)
HEADLIGHT = Material(1.0, 0.98, 0.85, 0.7)
TAIL_LIGHT = Material(0.9, 0.05, 0.04, 0.8)
WHITE_REFLECTOR = Material(0.97, 0.97, 0.95, 0.99)
RED_REFLECTOR = Material(0.88, 0.12, 0.08, 0.9)

Palette = Sequence[tuple[float, float, float]]

_PAINTS: Palette = (
    (0.93, 0.93, 0.92),
    (0.7, 0.72, 0.75),
    (0.42, 0.44, 0.47),
    (0.12, 0.12, 0.14),
    (0.72, 0.1, 0.09),
    (0.42, 0.1, 0.14),
    (0.12, 0.2, 0.45),
    (0.2, 0.45, 0.78),
    (0.14, 0.36, 0.24),
    (0.76, 0.68, 0.52),
    (0.92, 0.74, 0.14),
    (0.88, 0.42, 0.1),
)
_TROUSERS: Palette = ((0.14, 0.2, 0.38), (0.1, 0.1, 0.12), (0.55, 0.47, 0.34), (0.28, 0.38, 0.55))
_SKINS: Palette = ((0.93, 0.75, 0.63), (0.8, 0.6, 0.44), (0.6, 0.41, 0.28), (0.38, 0.25, 0.18))
_HAIRS: Palette = ((0.08, 0.07, 0.06), (0.3, 0.18, 0.1), (0.75, 0.6, 0.3), (0.7, 0.7, 0.7))


def tint(rng: np.random.Generator, palette: Palette) -> tuple[float, float, float]:
    """One of the colours, slightly changed."""
    colour = np.array(palette[int(rng.integers(len(palette)))]) * rng.uniform(0.94, 1.06, 3)
    red, green, blue = np.minimum(colour, 1.0).tolist()
    return red, green, blue


def paint(rng: np.random.Generator) -> Material:
    """Dark paint returns less light and loses more rays."""
    colour = tint(rng, _PAINTS)
    lightness = max(colour)
    reflectance = 0.06 + lightness * rng.uniform(0.15, 0.5)
    return Material(*colour, reflectance, gloss=0.3, loss=0.02 + 0.15 * (1 - lightness) ** 2)


def shirt(rng: np.random.Generator) -> Material:
    return Material(*tint(rng, _PAINTS), rng.uniform(0.15, 0.5))


def trousers(rng: np.random.Generator) -> Material:
    return Material(*tint(rng, _TROUSERS), rng.uniform(0.12, 0.35))


def skin(rng: np.random.Generator) -> Material:
    return Material(*tint(rng, _SKINS), 0.35)


def hair(rng: np.random.Generator) -> Material:
    return Material(*tint(rng, _HAIRS), 0.2)
