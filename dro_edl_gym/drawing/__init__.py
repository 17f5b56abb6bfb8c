"""Pictures of an episode. Nothing here touches the physics."""

from dro_edl_gym.drawing.composition import picture
from dro_edl_gym.drawing.gif import GifWriter
from dro_edl_gym.drawing.window import Window

__all__ = ["GifWriter", "Window", "picture"]
