import shutil
from pathlib import Path

import gymnasium as gym
import pytest

import dro_edl_gym  # noqa: F401


@pytest.fixture
def make_env(tmp_path):
    """An environment with true poses, from the text of a scenario file."""

    def make(scenario, **keywords):
        path = tmp_path / "scene.toml"
        path.write_text(scenario)
        return gym.make(
            "DroEdl-Confident-v0", scenario=path, perception="oracle", sensors=False, **keywords
        )

    return make


@pytest.fixture
def workplace(tmp_path, monkeypatch):
    """A working folder that holds drivers.py."""
    shutil.copy(Path(__file__).with_name("drivers.py"), tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path
