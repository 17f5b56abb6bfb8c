"""Routes on CARLA's real road networks, which its client reads with no server."""

import carla
import numpy as np
import pytest
from standin import towns

from dro_edl_gym.backends.carla.client.places import find_route, find_streets
from dro_edl_gym.backends.carla.client.roads import Roads
from dro_edl_gym.backends.carla.server import Server, ServerError
from dro_edl_gym.env.registration import _FILES
from dro_edl_gym.scenarios.loading import load_scenario
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Site

SERVER = Server(port=1)  # It is only named in errors.


@pytest.fixture(scope="module")
def maps(real_data):
    folder = real_data / "opendrive"
    return {path.stem: carla.Map(path.stem, path.read_text()) for path in folder.glob("*.xodr")}


def lane_at(town, x, y):
    """The driving lane that holds one of our points, if any."""
    return town.get_waypoint(carla.Location(x, -y, 0), project_to_road=False)


def beside(route, along, inside):
    """The points so far inside the left and the right edge."""
    left, right = route.edges(np.array([along]))[0] - inside
    return [route.place(along, across)[:2] for across in (left, -right)]


@pytest.mark.parametrize(
    ("env_id", "start", "edges"),
    [
        ("DroEdl-Confident-v0", (-25.2, 140.6), (12.25, 1.75)),
        ("DroEdl-Uncertain-v0", (-25.2, 140.6), (12.25, 1.75)),
        ("DroEdl-Occluded-v0", (-25.2, 140.6), (12.25, 1.75)),
        ("DroEdl-Multi-v0", (-25.2, 137.1), (8.75, 5.25)),
        ("DroEdl-Street-v0", (9.7, 140.8), (12.25, 1.75)),
        ("DroEdl-Traffic-v0", (-25.2, 140.6), (12.25, 1.75)),
    ],
)
def test_each_id_has_the_documented_place_from_kerb_to_kerb(maps, env_id, start, edges, rng):
    town, scenario = maps["Town10HD"], load_scenario(_FILES[env_id])
    route = find_route(town, scenario.site(), SERVER)
    assert route.points[0] * (1, -1) == pytest.approx(start, abs=0.1)
    assert route.length == pytest.approx(Route(scenario.road.route, 1, 1).length)
    along = np.arange(0.5, route.length, 3.0)
    assert route.edges(along) == pytest.approx(np.tile(edges, (len(along), 1)))
    for each in along:
        x, y, heading = route.place(each)
        forward = lane_at(town, x, y).transform.get_forward_vector()
        assert (forward.x, -forward.y) == pytest.approx(
            (np.cos(heading), np.sin(heading)), abs=0.03
        )
        assert all(lane_at(town, *point) for point in beside(route, each, 0.2))
        assert not any(lane_at(town, *point) for point in beside(route, each, -0.2))
    actors = [actor for _ in range(30) for actor in scenario.draw(rng, route).actors]
    for x, y, *_ in (actor.footprint for actor in actors if not actor.moves):
        place = carla.Location(x, -y, 0)
        assert town.get_waypoint(place).transform.location.distance(place) < 1.85


@pytest.mark.parametrize("name", ["Town10HD", "Town01"])
def test_a_route_through_junctions_is_smooth_and_keeps_its_corridor_on_the_lanes(maps, name):
    town, crossed = maps[name], []
    for start in town.generate_waypoints(40.0)[::16]:
        route, junction_share = Roads(town).follow(start, 150.0, 1.0, probe=True)
        crossed.append(junction_share)
        assert route.length == pytest.approx(150.0)
        assert np.diff(route.stations).max() < 2
        headings = np.unwrap(route.poses(route.stations[:-1])[:, 2])
        assert np.abs(np.diff(headings)).max() < 0.35
        points = [point for along in route.stations[1:-1] for point in beside(route, along, 0.6)]
        assert np.mean([lane_at(town, *point) is not None for point in points]) > 0.99
    assert max(crossed) > 0.2


def test_a_route_goes_straight_on_at_a_crossroads(maps):
    town = maps["Town10HD"]
    route, junction_share = Roads(town).follow(lane_at(town, -52, 20), 120.0, 1.0, probe=True)
    assert junction_share > 0.5
    assert np.ptp(route.points[:, 0]) < 1


def test_streets_for_a_data_set_cover_the_town(maps):
    starts = np.array([street.points[0] for street in find_streets(maps["Town10HD"])])
    assert np.histogram2d(*starts.T, bins=3)[0].min() > 10


def test_a_road_that_is_too_short_is_refused():
    town = carla.Map("own", towns.OWN["Town01"].opendrive)
    with pytest.raises(ServerError, match=r"no lane of Town01 runs on for 500 m anywhere. Shorten"):
        find_route(town, Site(((0, 0), (500, 0)), town="Town01"), SERVER)
