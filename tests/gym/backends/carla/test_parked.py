"""The vehicles that are part of a town's map are hidden while we drive there."""

import numpy as np
import pytest
from standin import towns

from dro_edl_gym.backends.carla import ServerError
from dro_edl_gym.cli import main
from dro_edl_perception.kitti import KittiFolder

# Half on the shoulder, as in Street, where the town has a vehicle of its own.
AT_THE_KERB = "carla.spawn_point = 0\n[[obstacles]]\nalong = 16\nacross = -5.25"


def test_an_obstacle_can_stand_where_one_is_parked(standin, make):
    standin.behave(unlisted=True)
    with pytest.raises(ServerError, match=r"obstacles\[0\], a car, cannot be spawned"):
        make(standin, AT_THE_KERB).reset(seed=0)
    standin.behave()
    env = make(standin, AT_THE_KERB)
    env.reset(seed=0)
    assert env.unwrapped.ground_truth()[1, :2] == pytest.approx(towns.place(36, -7), abs=0.01)


@pytest.mark.parametrize("town", ["Town10HD", "Town01"])
def test_only_the_maps_vehicles_are_hidden_and_only_until_closing(standin, make, town):
    standin.park("vehicle.audi.a2", 0.0, 0.0, 0.0)
    with make(standin, f'carla.town = "{town}"') as env:
        env.reset(seed=0)
        state = standin.state()
    vehicles = {number for number, name in state["meshes"].items() if name.startswith("vehicle.")}
    assert set(state["hidden"]) == vehicles != set(state["meshes"])
    assert not standin.state()["hidden"]


def test_a_data_set_shows_no_vehicle_without_a_label(standin, tmp_path):
    (tmp_path / "empty.toml").write_text("camera = {width = 32, height = 16}")
    options = ["--scenario", str(tmp_path / "empty.toml"), "--frames", "1"]
    server = ["--backend", "carla", "--host", standin.address["host"], "--port", str(standin.port)]
    assert main(["dataset", *server, *options, "--out", str(tmp_path / "set")]) == 0
    folder = KittiFolder(tmp_path / "set")
    x, y, z, _ = folder.frame(folder.names[0]).points.T
    assert np.max(z[(x < 50) & (abs(y) < 15)]) < -1.6
