"""The simulator that needs no server: vehicle physics, and sensors ray-cast against meshes."""

from dro_edl_gym.backends.embedded.backend import EmbeddedBackend

__all__ = ["EmbeddedBackend"]
