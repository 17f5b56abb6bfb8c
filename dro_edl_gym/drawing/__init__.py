"""Renders an episode as images, in a window or as a GIF. Nothing here affects the simulation."""

from dro_edl_gym.drawing.composition import picture
from dro_edl_gym.drawing.gif import GifWriter
from dro_edl_gym.drawing.window import Window

__all__ = ["GifWriter", "Window", "picture"]
