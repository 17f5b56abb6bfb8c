"""Folders whose labels lie a chosen number of margins from the estimate, whatever the model."""

import cmath
import math
from dataclasses import replace

import numpy as np
import pytest

from dro_edl_gym.cli import main
from dro_edl_perception import EvidentialEstimator
from dro_edl_perception.kitti import KittiFolder, write_frame

DELTA = 1.7549833  # The CVaR of a standard normal at 0.9.


def _margin(estimate):
    region = estimate.belief.region(math.sqrt(0.9))
    return (region.mu_max - region.mu_min) / 2 + DELTA * np.sqrt(region.var_max)


@pytest.fixture(scope="session")
def margin():
    """The paper's h at η = ε = 0.9."""
    return _margin


@pytest.fixture(scope="session")
def car(tmp_path_factory):
    """A frame with one car, 30 m away and well to the left, and its label."""
    root = tmp_path_factory.mktemp("car")
    scenario, out = root / "car.toml", root / "data"
    scenario.write_text("[[obstacles]]\nalong = 26.0\nacross = 15.0\nheading_deg = 70.0")
    assert main(["dataset", "--scenario", str(scenario), "--frames", "1", "--out", str(out)]) == 0
    data = KittiFolder(out)
    return data.frame("000000"), data.labels("000000")[0]


@pytest.fixture(scope="session")
def estimator():
    return EvidentialEstimator()


@pytest.fixture
def off(car, estimator):
    """Makes the car's label, with its centre so many margins from γ along each axis."""
    frame, label = car

    def make(along, across=0.0, seen=frame, **changes):
        [estimate] = estimator.estimate(seen, [label.detection])
        shift = complex(*_margin(estimate) * (along, across)) * cmath.exp(1j * estimate.axis_angle)
        box = label.box._replace(x=estimate.x + shift.real, y=estimate.y + shift.imag)
        return replace(label, **{"box": box, **changes})

    return make


@pytest.fixture
def write(car, tmp_path, monkeypatch):
    """Adds a frame for each list of labels to data/, in a new working folder."""
    monkeypatch.chdir(tmp_path)

    def add(*frames, seen=car[0]):
        for labels in frames:
            number = len(list(tmp_path.glob("data/calib/*")))
            write_frame(tmp_path / "data", f"{number:06d}", seen, labels)

    return add


@pytest.fixture
def run(capsys):
    """Runs a command that must succeed, and gives what it printed."""

    def call(command):
        capsys.readouterr()
        code, printed = main(command.split()), capsys.readouterr()
        assert (code, printed.err) == (0, "")
        return printed.out

    return call


@pytest.fixture
def refused(capsys, tmp_path):
    """Runs a command that must fail and leave no file behind, and gives its one line."""

    def call(command):
        before = set(tmp_path.rglob("*"))
        capsys.readouterr()
        assert main(command.split()) != 0
        [line] = capsys.readouterr().err.splitlines()
        assert set(tmp_path.rglob("*")) == before
        return line

    return call
