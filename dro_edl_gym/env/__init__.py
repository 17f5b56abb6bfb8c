"""The Gymnasium environment: its keywords, spaces, perception pipeline, reward and ids."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dro_edl_gym.env.driving import DroEdlEnv

__all__ = ["DroEdlEnv"]


def __getattr__(name: str) -> Any:
    # On demand, so that registering the ids loads no simulator.
    if name == "DroEdlEnv":
        from dro_edl_gym.env.driving import DroEdlEnv

        return DroEdlEnv
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
