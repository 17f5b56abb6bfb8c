"""The server's weather follows the scene, and is left as it was found."""

import math
from dataclasses import replace

import carla
import numpy as np
import psutil
import pytest
from standin.world import WEATHER

from dro_edl_gym.backends.carla import ServerError
from dro_edl_gym.backends.carla.weather import weather_parameters
from dro_edl_gym.world.conditions import Conditions

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
HEADLIGHTS = int(carla.VehicleLightState.Position) | int(carla.VehicleLightState.LowBeam)


def under(scene, **conditions):
    return replace(scene, conditions=Conditions(**conditions))


@pytest.mark.parametrize(
    ("conditions", "preset", "fields"),
    [
        ({"rain": 2.5}, "SoftRainNoon", "precipitation wind_intensity sun_altitude_angle"),
        ({"rain": 7.6}, "MidRainyNoon", "precipitation precipitation_deposits cloudiness"),
        ({"rain": 80, "light": 0.001}, "HardRainNight", "precipitation wetness sun_altitude_angle"),
        ({"light": 0.3}, "ClearSunset", "sun_altitude_angle cloudiness fog_density precipitation"),
    ],
)
def test_conditions_meet_the_clients_own_presets(conditions, preset, fields):
    ours = weather_parameters(Conditions(**conditions))
    for field in fields.split():
        assert ours[field] == getattr(getattr(carla.WeatherParameters, preset), field)


def test_fog_thickens_as_visibility_falls_and_stays_on_carlas_scale():
    densities = [weather_parameters(Conditions(fog=v))["fog_density"] for v in (500, 150, 60, 5)]
    assert 2 < densities[0] < densities[1] < densities[2] < densities[3] == 100


def test_each_episode_has_its_own_weather_and_a_clear_one_the_servers(standin, connect):
    backend, scene = connect()

    def seen(**conditions):
        backend.reset(under(scene, **conditions))
        state = standin.state()
        return state["weather"], state["actors"][0]["lights"]

    assert seen(latency=0.3, lens_dirt=0.2, beams_lost=0.5) == (WEATHER, 0)
    assert standin.state()["weather_changes"] == 0

    night, lights = seen(light=0.03, fog=50)
    assert (night["sun_altitude_angle"] < 0, night["fog_density"], lights) == (True, 50, HEADLIGHTS)
    assert (night["precipitation"], night["wetness"], night["dust_storm"]) == (0, 0, 0)

    rainy, lights = seen(rain=7.6)
    assert (rainy["precipitation"], rainy["sun_altitude_angle"], lights) == (60, 45, 0)
    assert rainy["fog_density"] == 2
    with pytest.warns(UserWarning, match="no snow, so the camera sees rain"):
        assert seen(snow=7.6) == (rainy, 0)

    assert seen() == (WEATHER, 0)
    changes = standin.state()["weather_changes"]
    seen()
    backend.close()
    assert standin.state()["weather_changes"] == changes


@pytest.mark.parametrize("ending", ["close", "kill"])
def test_the_weather_is_restored_however_the_client_ends(standin, connect, ending):
    others = psutil.Process().children()
    backend, scene = connect()
    [client] = [each for each in psutil.Process().children() if each not in others]
    backend.reset(under(scene, fog=40))
    backend.reset(under(scene, rain=20))
    assert standin.state()["weather"] != WEATHER
    if ending == "close":
        backend.close()
    else:
        client.kill()
        with pytest.raises(ServerError, match="the client crashed"):
            backend.step(0, 0)
    assert standin.state()["weather"] == WEATHER


def test_a_car_without_headlights_is_warned_of_in_the_dark(connect):
    backend, scene = connect(half_length=1.85, half_width=0.9)
    backend.reset(scene)
    with pytest.warns(UserWarning, match="vehicle.audi.a2 has no headlights"):
        backend.reset(under(scene, light=0.1))


def test_fog_dims_the_scan_once_and_leaves_the_image_to_the_server(standin, make):
    frames = []
    for fog in (False, 200):
        with make(standin, fog=fog) as env:
            env.reset(seed=0)
            frames.append(env.unwrapped.snapshot().frame)
            assert (standin.state()["weather"] == WEATHER) == (not fog)
    clear, foggy = frames
    assert np.array_equal(foggy.image, clear.image)  # The stand-in draws no weather.
    for frame, extinction in ((clear, 0), (foggy, math.log(20) / 200)):
        distance = np.linalg.norm(frame.points[:, :3], axis=1)
        near = (distance > 6) & (distance < 25)
        expected = np.exp(-(0.004 + 2 * extinction) * distance[near])
        assert near.sum() >= 16
        assert frame.points[near, 3] == pytest.approx(expected, rel=0.01)


def test_artefacts_add_no_pitch_to_that_of_the_servers_car(standin, make):
    env = make(standin, "ego = { speed = 12, max_acceleration = 8 }", artefacts=True)
    env.reset(seed=0)
    for _ in range(8):
        env.step([-1, 0])
    now = env.unwrapped.snapshot()
    assert now.speed < 8
    # The stand-in's car stays level. The added pitch would lift the road by 0.3 m.
    assert np.median(now.frame.points[:, 2]) == pytest.approx(-1.73, abs=0.03)
