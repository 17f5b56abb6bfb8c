"""The environment ids. Each is a bundled scenario file and nothing more."""

import tomllib
from pathlib import Path

import gymnasium as gym

_FOLDER = Path(__file__).parent / "scenarios"
_FILES = {
    f"DroEdl-{name}-v0": _FOLDER / f"{name.lower()}.toml"
    for name in ("Confident", "Uncertain", "Multi", "Occluded", "Street")
}

ENVIRONMENTS: dict[str, str] = {
    env_id: tomllib.loads(file.read_text("utf-8"))["description"] for env_id, file in _FILES.items()
}
"""Each id's description."""


def register_environments() -> None:
    for env_id, file in _FILES.items():
        gym.register(env_id, "dro_edl_gym.env:DroEdlEnv", kwargs={"scenario": str(file)})
