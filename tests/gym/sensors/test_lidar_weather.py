"""Against the laws of Hahner et al. (fog) and of LISA (rain and snow)."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from dro_edl_gym.sensors.atmosphere import extinction
from dro_edl_gym.sensors.lidar_weather import LidarWeather, fog_echo
from dro_edl_gym.sensors.rig import FAINTEST_ECHO
from dro_edl_gym.world.conditions import Conditions

RAYS = 100_000
DIRECTION = np.array([0.8, 0.6, 0.0])


def through(rng, distance, reflectance, **weather):
    """The ranges and intensities that come back from many rays at one target."""
    clear = np.tile(np.float32([*distance * DIRECTION, reflectance]), (RAYS, 1))
    points = LidarWeather(Conditions(**weather), rng)(clear, rng)
    ranges = np.linalg.norm(points[:, :3], axis=1).astype(float)
    assert points.dtype == np.float32
    assert np.allclose(points[:, :3], ranges[:, None] * DIRECTION, atol=1e-4), "along their rays"
    return ranges, points[:, 3]


def detected(power):
    return power**2 / (power**2 + FAINTEST_ECHO**2)


@pytest.mark.parametrize(
    ("weather", "alpha"),
    [
        ({}, 0.0),
        ({"fog": 100}, 0.03),
        ({"rain": 25}, 3.65e-4 * 25**0.63),
        ({"snow": 2}, 1.44e-3 * 2**0.57),
        ({"fog": 600, "rain": 1}, 0.005 + 3.65e-4),
    ],
)
def test_extinction_is_the_published_one(weather, alpha):
    assert extinction(Conditions(**weather)) == pytest.approx(alpha, rel=0.01)


@pytest.mark.parametrize(
    ("visibility", "gain"), [(600, 1.10), (300, 2.17), (150, 4.19), (100, 6.09), (50, 11.0)]
)
def test_the_fogs_echo_is_hahners(visibility, gain):
    assert 1e6 * fog_echo(visibility)[0] == pytest.approx(gain, rel=0.01)
    assert fog_echo(visibility)[1] == pytest.approx(4.6, abs=0.15)


def test_a_target_is_dimmed_on_the_way_there_and_back(rng):
    _, intensity = through(rng, 20.0, 0.5, fog=80)
    assert np.allclose(intensity, 0.5 * 20 ** (-2 * 20 / 80), rtol=0.01)


@pytest.mark.parametrize(("visibility", "limit"), [(150, 87), (100, 62), (50, 36)])
@pytest.mark.parametrize("reflectance", [0.1, 0.9])
def test_the_fog_wins_beyond_a_range_whatever_the_target(rng, visibility, limit, reflectance):
    nearer, _ = through(rng, limit - 1.5, reflectance, fog=visibility)
    further, _ = through(rng, limit + 1.5, reflectance, fog=visibility)
    assert nearer.min() > limit - 2
    assert 3 < further.min() < np.median(further) < further.max() < 7
    assert np.median(further) == pytest.approx(4.6, abs=0.15)


def test_dark_targets_vanish_first(rng):
    shares = [len(through(rng, 40.0, each, fog=80)[0]) / RAYS for each in (0.05, 0.2, 0.9)]
    clear = np.array([0.05, 0.2, 0.9]) / 40**2
    assert shares == pytest.approx(detected(clear / 20) / detected(clear), abs=0.01)
    assert shares[0] < 0.1 < 0.9 < shares[2]


def test_a_weakened_echo_has_more_range_noise(rng):
    ranges, _ = through(rng, 30.0, 0.3, fog=80)
    clear = 0.3 / 30**2
    weak, strong = (0.09**2 * FAINTEST_ECHO / (2 * p) for p in (clear * 20 ** (-60 / 80), clear))
    assert ranges.mean() == pytest.approx(30.0, abs=1e-3)
    assert ranges.std() == pytest.approx(math.sqrt(weak - strong), rel=0.02)


@pytest.mark.parametrize(
    ("weather", "intercept", "slope", "index"),
    [
        ({"rain": 25}, 8000, 4.1 * 25**-0.21, 1.328),
        ({"snow": 2}, 7600 * 2**-0.87, 2.55 * 2**-0.48, 1.303),
    ],
)
def test_particles_win_as_often_as_a_bright_enough_one_is_in_the_beam(
    rng, weather, intercept, slope, index
):
    alpha, fresnel = extinction(Conditions(**weather)), ((index - 1) / (index + 1)) ** 2
    target = 0.2 * math.exp(-2 * alpha * 50) / 50**2

    def brighter_per_metre(r):
        beam = 3 * r  # [mm] across
        least = beam * r * math.sqrt(target / fresnel) * math.exp(alpha * r)
        return math.pi / 4 * (beam / 1000) ** 2 * intercept / slope * math.exp(-slope * least)

    ranges, _ = through(rng, 50.0, 0.2, **weather)
    expected = 1 - math.exp(-quad(brighter_per_metre, 1.5, 10)[0])
    assert np.sum(ranges < 40) / RAYS == pytest.approx(expected, rel=0.12)
    assert ranges.min() >= 1.5
    assert through(rng, 3.0, 0.5, **weather)[0].min() > 2.9, "a near target outshines them all"
