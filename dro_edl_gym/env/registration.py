"""The environment ids. Each is a bundled scenario file, with defaults for some keywords."""

import tomllib
from pathlib import Path
from typing import Any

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


class _Keywords(dict[str, Any]):
    """An id's keywords, which keep `gym.make_vec` in sync mode unless it is given another.

    Gymnasium would otherwise default to the `vector_entry_point`, which takes no `wrappers` and
    renders nothing. It looks the mode up here, and a plain entry would override the caller's.
    """

    def pop(self, key: str, /, *default: Any) -> Any:
        value = super().pop(key, *default)
        return "sync" if key == "vectorization_mode" and value is None else value


def register_environments() -> None:
    """Register the ids with Gymnasium. `import dro_edl_gym` does that."""
    for (env_id, file), defaults in zip(_FILES.items(), _DEFAULTS.values(), strict=True):
        gym.register(
            env_id,
            "dro_edl_gym.env:DroEdlEnv",
            vector_entry_point="dro_edl_gym.env.batched.vector:BatchedEnv",
            kwargs=_Keywords(scenario=str(file), **defaults),
        )
