"""Each held-out kind has a model on CARLA, or is refused by name."""

from dataclasses import replace

import numpy as np
import pytest
from standin import towns

from dro_edl_controllers import Task
from dro_edl_gym import InputError
from dro_edl_gym.backends.carla import ServerError
from dro_edl_gym.cli import main
from dro_edl_gym.world.kinds import KINDS
from dro_edl_gym.world.scene import Actor, Footprint


def with_kinds(scene, *kinds):
    actors = []
    for index, kind in enumerate(kinds, 1):
        length, width, height = np.mean(KINDS[kind], axis=1).tolist()
        footprint = Footprint(*scene.route.place(15.0 * index), length / 2, width / 2)
        actors.append(Actor(kind=kind, footprint=footprint, height=height))
    return replace(scene, actors=tuple(actors))


def test_a_wheelchair_cargo_and_a_bus_stand_on_the_road_in_their_models_sizes(standin, connect):
    backend, scene = connect()
    backend.reset(with_kinds(scene, "wheelchair", "pedestrian", "cargo", "bus"))
    *_, seated, walking, cargo, bus = standin.state()["actors"]
    assert [each["attributes"]["use_wheelchair"] for each in (seated, walking)] == ["true", "false"]
    assert (cargo["name"], bus["name"]) == ("static.prop.haybale", "vehicle.mitsubishi.fusorosa")
    for each in seated, cargo, bus:
        (*_, middle), (*_, half_height), _ = each["box"]
        assert each["pose"][2] + middle - half_height == pytest.approx(towns.GROUND, abs=0.01)
    sizes = [(*np.multiply(each.footprint[3:], 2), each.height) for each in backend.actors()]
    expected = [(1.2, 0.7, 1.35), (0.5, 0.6, 1.86), (1.25, 1.19, 1.19), (10.27, 3.94, 4.25)]
    assert np.allclose(sizes, expected)


def test_brushing_a_walkers_shoulder_is_a_collision(connect):
    backend, scene = connect()
    # Its capsule ends 0.19 m from its middle, and the ego's side passes at 0.25 m.
    walker = Footprint(*scene.route.place(5.0, Task.half_width + 0.25), 0.3, 0.3)
    backend.reset(replace(scene, actors=(Actor(kind="pedestrian", footprint=walker, height=1.8),)))
    assert any(backend.step(0, 0).collided for _ in range(10))


def test_a_kind_without_a_model_is_refused_before_anything_is_spawned(standin, connect):
    backend, scene = connect()
    for kind in ("animal", "trailer"):
        with pytest.raises(InputError, match=rf'^obstacles\[1\]: CARLA has no .*"{kind}". Use'):
            backend.reset(with_kinds(scene, "car", kind))
    assert standin.state()["spawned"] == 0
    backend.reset(with_kinds(scene, "car"))
    assert standin.state()["spawned"] > 0


def test_a_server_without_wheelchairs_does_not_put_a_walker_in_their_place(standin, make):
    standin.behave(wheelchairs=False)
    with pytest.raises(
        ServerError, match=r"obstacles\[0\]: it has no wheelchair. Use CARLA 0.9.16"
    ):
        make(standin, '[[obstacles]]\nkind = "wheelchair"\nalong = 15').reset()


def test_a_data_set_of_such_a_kind_is_refused_before_its_first_frame(standin, tmp_path, capsys):
    server = ["--backend", "carla", "--host", standin.address["host"], "--port", str(standin.port)]
    assert main(["dataset", *server, "--classes", "car,animal", "--out", str(tmp_path / "set")])
    assert capsys.readouterr().err.startswith('--classes: CARLA has no model of the kind "animal"')
    assert not (tmp_path / "set").exists()
