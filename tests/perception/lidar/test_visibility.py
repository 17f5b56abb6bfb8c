"""The free range on each bearing, against the truth and against Shapely."""

import cmath

import numpy as np
import pytest
import shapely

from dro_edl_perception.lidar.visibility import FreeSpace

HERE = (0.0, 0.0, 0.0)
BEARINGS = np.radians(np.arange(-179.5, 180))
VAN = ("van", 20.0, 5.0, 0.0, 5.0, 2.0, 2.4)


def at(ranges, degrees):
    return ranges[int(degrees + 180)]


def test_a_van_shadows_its_bearings_and_nothing_is_vouched_for_outside_the_field(look):
    ranges = FreeSpace(look(VAN)).ranges(HERE)
    assert at(ranges, 15) == pytest.approx(17.5 / np.cos(np.radians(15)), abs=0.3)
    assert min(at(ranges, 5), at(ranges, -10)) > 35
    assert ranges[np.abs(BEARINGS) > np.radians(46)].max() <= 0.5 + 1e-9


def test_worse_weather_shortens_it(look):
    ahead = [np.median(FreeSpace(look(fog=fog)).ranges(HERE)[170:190]) for fog in (np.inf, 100, 40)]
    assert ahead == sorted(ahead, reverse=True)
    assert 10 < ahead[-1] < ahead[0] / 2


@pytest.mark.parametrize(
    "conditions", [{}, {"fog": 40}, {"rain": 75}, {"snow": 4}, {"beams_lost": 0.75}]
)
def test_no_pedestrian_stands_within_it(look, rng, conditions):
    for seed in range(4):
        places = rng.uniform(6, 70, 8) * np.exp(1j * np.radians(np.arange(-17.5, 20, 5)))
        walkers = [("pedestrian", p.real, p.imag, 0.0, 0.6, 0.6, 1.7) for p in places]
        ranges = FreeSpace(look(*walkers, seed=seed, **conditions)).ranges(HERE)
        for place in places:
            assert at(ranges, np.degrees(cmath.phase(place))) < abs(place) + 0.3


@pytest.mark.parametrize(
    "pose", [(6.0, 1.0, 0.4), (19.0, 2.5, -3.0), (0.2, 0.01, 0.0), (0.0, 0.0, 0.3)]
)
def test_from_further_on_it_is_the_least_range_to_the_same_polygon(look, pose):
    space = FreeSpace(look(VAN))
    corners = (space.reach[:, None] * np.exp(1j * np.radians(np.c_[0:360, 1:361]))).ravel()
    edge = shapely.LinearRing(np.c_[corners.real, corners.imag])
    place = complex(*pose[:2])
    ends = place + 300 * np.exp(1j * (pose[2] + BEARINGS[:, None] + np.radians([-0.5, 0.5])))
    sectors = np.c_[np.full(360, place), ends]
    within = shapely.intersection(edge, shapely.polygons(np.dstack([sectors.real, sectors.imag])))
    expected = shapely.distance(shapely.Point(pose[:2]), within)
    assert space.ranges(pose) == pytest.approx(expected, rel=1e-3, abs=0.02)


def test_from_within_a_shadow_nothing_is_vouched_for(look):
    assert not FreeSpace(look(VAN)).ranges((30.0, 8.0, 0.0)).any()


@pytest.mark.parametrize("weather", [{"fog": 100}, {"rain": 75}, {"snow": 4}])
def test_the_weathers_own_echoes_cast_no_shadow_on_an_empty_road(look, weather):
    for seed in range(6):
        assert FreeSpace(look(seed=seed, **weather)).ranges(HERE)[170:190].min() > 12
