from pathlib import Path

import pytest

from dro_edl_gym.evaluation.stress import report, shipped
from dro_edl_gym.evaluation.stress.plots import SuitePlots

TINY = """
time_limit = 4
road = {route = [[0, 0], [14, 0]], left = 6, right = 6}
camera = {width = 64, height = 32}
lidar = {beams = 2, columns = 8}

[severities]
clear = []
fog = [100, 10]

[[variants]]
family = "blocked"
obstacles = [{along = [13, 14], across = [-0.2, 0.2]}]

[[variants]]
family = "open"
obstacles = [{along = 8, across = [3, 4]}]
"""


@pytest.fixture(scope="session")
def tiny_text():
    """Six cases. Driving straight on collides in one family of the two."""
    return TINY


@pytest.fixture
def tiny(workplace, monkeypatch):
    """The tiny suite as an environment, with rows/ for the shipped rows."""
    Path("tiny.toml").write_text(TINY)
    monkeypatch.setattr(shipped, "FOLDER", workplace / "rows")
    return "DroEdl-Stress-v0,scenario=tiny.toml,perception=oracle"


@pytest.fixture
def no_suite_figures(monkeypatch):
    """They are most of a report's time."""
    monkeypatch.setattr(report, "draw_suite", lambda *_: SuitePlots([], []))
