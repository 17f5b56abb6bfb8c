"""The environment ids. Each is a bundled scenario file, with defaults for some keywords."""

import tomllib
from pathlib import Path

import gymnasium as gym

_FOLDER = Path(__file__).parents[1] / "scenarios"
_DEFAULTS: dict[str, dict[str, object]] = {
    **{name: {} for name in ("Confident", "Uncertain", "Multi", "Occluded")},
    **{name: {"perceive": "continuous"} for name in ("Street", "Traffic")},
    "Stress": {
        "perceive": "continuous",
        "perception": "robust",
        "max_obstacles": 16,
        "faces": True,
        "visibility": True,
        "by_threat": True,
    },
    "Oblique": {"faces": True, "by_threat": True},
}
_FILES = {f"DroEdl-{name}-v0": _FOLDER / f"{name.lower()}.toml" for name in _DEFAULTS}

ENVIRONMENTS: dict[str, str] = {
    env_id: tomllib.loads(file.read_text("utf-8"))["description"] for env_id, file in _FILES.items()
}
"""Each id's description."""


def register_environments() -> None:
    """Register the ids with Gymnasium. `import dro_edl_gym` does that."""
    for (env_id, file), defaults in zip(_FILES.items(), _DEFAULTS.values(), strict=True):
        keywords = {"scenario": str(file), **defaults}
        gym.register(env_id, "dro_edl_gym.env:DroEdlEnv", kwargs=keywords)
