"""Which returns count as an obstacle's, and how they cluster."""

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from dro_edl_perception.lidar.clustering import Clusters
from dro_edl_perception.lidar.scan import Scan, ScanSettings


def read(*clouds, **settings):
    return Scan(np.vstack(clouds), (0.0, 0.0, 0.0), ScanSettings(**settings))


def post(x, y, low=0.0, high=1.5):
    return [(x, y, z - 1.73, 0.4) for z in np.linspace(low, high, 12)]


@pytest.mark.parametrize(
    "height",
    [
        lambda x, y: 0.05 * x - 0.04 * y,
        lambda x, y: 0.12 * np.maximum(x - 15, 0),
        lambda x, y: -0.0015 * x**2,
        lambda x, y: 0.15 * (np.abs(y) > 4) - 0.02 * np.minimum(np.abs(y), 4),
    ],
    ids=["tilted", "uphill", "crest", "camber and kerbs"],
)
def test_of_uneven_ground_only_what_stands_on_it_is_left(terrain, height):
    ground = height(np.array(30.0), np.array(1.0))
    scan = read(terrain(height), post(30, 1, ground, ground + 1.5))
    assert scan.points == pytest.approx([30 + 1j])
    assert scan.stacks[0, 2] == pytest.approx(1.5, abs=0.1)


def test_returns_from_under_the_road_do_not_pull_it_down(terrain):
    ground = terrain(lambda x, y: 0 * x)
    mirrored = ground[::50] * [1.6, 1.6, 1.6, 1]
    assert len(read(ground, mirrored).points) == 0


def test_the_egos_own_body_is_no_obstacle_whatever_its_size(terrain):
    ground, bonnet, wing = terrain(lambda x, y: 0 * x), post(2.5, 0.3), post(4.0, 1.2)
    assert read(ground, bonnet, wing).points == pytest.approx([4 + 1.2j])
    assert len(read(ground, bonnet, wing, body=(4.0, 1.2)).points) == 0


@pytest.mark.parametrize("weather", [{"fog": 40}, {"fog": 100}, {"rain": 75}, {"snow": 4}])
def test_the_weathers_echoes_go_and_a_pedestrian_among_them_stays(look, weather):
    walker = ("pedestrian", 5.0, 1.0, 0.0, 0.6, 0.6, 1.7)
    clear, scan = look(walker), look(walker, **weather)
    near = np.abs(scan.points - 5 - 1j) < 0.6
    own = clear.stacks[np.abs(clear.points - 5 - 1j) < 0.6, 0].sum()
    assert scan.stacks[near, 0].sum() > 0.7 * own
    stray = scan.stacks[~near & (np.abs(scan.points) < 20), 0].sum()
    assert scan.clutter > 0.002 > clear.clutter
    assert stray < 0.05 * scan.clutter * 25_000


def test_clusters_part_what_is_far_apart_and_keep_what_is_close(terrain, rng):
    places = rng.uniform(6, 14, 150) + 1j * rng.uniform(-4, 4, 150)
    scan = read(terrain(lambda x, y: 0 * x), *(post(each.real, each.imag) for each in places))
    clusters = Clusters.of(scan)
    labels = np.repeat(np.arange(len(clusters.counts)), np.diff(clusters.starts))
    apart, same = np.abs(clusters.points - clusters.points[:, None]), labels == labels[:, None]
    assert same[apart < 0.25].all()
    loose = connected_components(apart < 1.0)[1]
    assert (loose == loose[:, None])[same].all()
    assert len(set(loose)) < len(set(labels)) < len(places)


@pytest.mark.parametrize(("x", "low", "count"), [(22.5, 1.0, 1), (22.5, 0.3, 2), (26.0, 1.0, 2)])
def test_a_roof_belongs_to_its_car_but_what_stands_behind_does_not(terrain, x, low, count):
    rear = [row for y in np.arange(-0.9, 0.9, 0.05) for row in post(20, y, 0.3, 1.0)]
    behind = [row for y in np.arange(-0.5, 0.5, 0.05) for row in post(x, y, low, 1.5)]
    assert len(Clusters.of(read(terrain(lambda x, y: 0 * x), rear, behind)).counts) == count
