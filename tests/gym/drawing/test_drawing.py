import io
import math
from dataclasses import replace

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
import shapely
from PIL import Image, ImageColor, ImageSequence

import dro_edl_gym  # noqa: F401
from dro_edl_controllers import Diagnostics, Status
from dro_edl_gym.drawing import GifWriter, colours, picture
from dro_edl_gym.drawing.road import road_outlines
from dro_edl_gym.drawing.top_view import SCALE
from dro_edl_gym.world.route import Route

# The route runs north, so that a view which does not turn, or turns the wrong way, shows.
SCENE = """
road.route = [[10, 20], [10, 100]]
obstacles = [{along = 20, across = 6, length = 4, width = 2}]
"""


@pytest.fixture
def make_env(tmp_path):
    def make(scenario=SCENE, **keywords):
        (tmp_path / "scene.toml").write_text(scenario)
        return gym.make(
            "DroEdl-Confident-v0", scenario=tmp_path / "scene.toml", perception="oracle", **keywords
        )

    return make


@pytest.fixture
def snapshot(make_env):
    env = make_env()
    env.reset(seed=0)
    return env.unwrapped.snapshot()


def pixels(image, colour):
    """Right and up, in metres, of the top view's pixels of this colour."""
    rows, columns = np.nonzero(abs(image[:, :640] - np.array(ImageColor.getrgb(colour))).max(2) < 9)
    return np.column_stack([columns, -rows]) / SCALE


def extent(image, colour):
    """The lower left and upper right corners of a colour, from the middle of the ego."""
    ego, found = pixels(image, colours.EGO), pixels(image, colour)
    return np.array([found.min(0), found.max(0)]) - (ego.min(0) + ego.max(0)) / 2


def near(corners):
    return pytest.approx(np.array(corners), abs=0.3)


def test_truth_and_estimate_are_each_drawn_where_they_are(snapshot):
    (estimate,) = snapshot.estimates
    image = picture(replace(snapshot, estimates=[replace(estimate, x=13.0, y=45.0)]))
    assert extent(image, colours.TRUTH) == near([[18, 5], [22, 7]])
    assert extent(image, colours.ESTIMATE) == near([[23, -4], [27, -2]])


def test_what_moves_has_its_past_behind_it_and_its_forecast_ahead(make_env):
    walker = "along = 20, across = -8, heading_deg = 90, speed = 3, length = 1, width = 1"
    env = make_env(f"road.route = [[10, 20], [10, 100]]\nobstacles = [{{{walker}}}]", sensors=False)
    env.reset(seed=0)
    for _ in range(20):
        env.step(np.zeros(2, np.float32))
    image = picture(replace(env.unwrapped.snapshot(), path=np.empty((0, 2))))
    assert extent(image, colours.TRUTH)[:, 1] == near([-8, -2])
    assert extent(image, colours.ESTIMATE) == near([[9.5, -2.5], [10.5, 3.8]])


def test_lidar_returns_are_drawn_where_they_are(snapshot):
    points = np.array([[10, 3, 0, 1], [30, -8, 0, 1]], np.float32)
    image = picture(replace(snapshot, frame=replace(snapshot.frame, points=points)))
    assert extent(image, colours.LIDAR) == near([[10, -8], [30, 3]])


def test_the_driven_path_trails_the_ego(make_env):
    env = make_env(sensors=False, render_mode="rgb_array")
    env.reset(seed=0)
    for _ in range(20):
        env.step(np.zeros(2, np.float32))
    assert np.ptp(pixels(env.render(), colours.EGO)[:, 0]) == pytest.approx(10 + 2.3, abs=0.3)


def test_a_controllers_plan_and_keepouts_are_added(snapshot):
    plan = np.array([[10, 25, 0, 5], [14, 35, 0, 5]], float)
    keepout = np.array([[0, 36], [8, 36], [8, 44], [0, 44]], float)
    image = picture(snapshot, Diagnostics(Status.SOLVED, 0.0, plan, (keepout,)))
    assert extent(image, colours.PLAN) == near([[5, -4], [15, 0]])
    assert extent(image, colours.KEEPOUT) == near([[16, 2], [24, 10]])


def test_a_vast_keepout_and_a_broken_plan_can_be_drawn(snapshot):
    keepout = np.array([[-1e12, 50], [1e12, 50], [0, 1e12]])
    image = picture(
        snapshot, Diagnostics(Status.FALLBACK, 0.0, np.full((3, 4), np.nan), (keepout,))
    )
    assert extent(image, colours.KEEPOUT)[:, 0] == near([30, 30])


def test_render_shows_the_camera_beside_the_top_view(make_env):
    env = make_env(render_mode="rgb_array")
    obs, _ = env.reset(seed=0)
    image = env.render()
    assert (image.shape, image.dtype) == ((384, 1280, 3), np.uint8)
    assert np.array_equal(image[:192, 640:], obs["camera"])


@pytest.mark.parametrize("size", [(16, 900), (900, 16), (320, 240)])
def test_any_camera_gives_a_size_that_video_encoders_take(make_env, size):
    env = make_env("camera = {{width = {}, height = {}}}".format(*size), render_mode="rgb_array")
    env.reset(seed=0)
    height, width, _ = env.render().shape
    assert (height % 16, width) == (0, 1280)
    assert height < width


def test_human_mode_without_a_display_warns_once_and_carries_on(make_env, caplog):
    matplotlib.use("agg")
    with make_env(render_mode="human") as env:
        env.reset(seed=0)
        env.step(np.zeros(2, np.float32))
    assert sum("window" in message for message in caplog.messages) == 1


def test_the_road_is_all_within_its_width_of_the_route():
    (outline,) = road_outlines(Route([[0, 0], [30, 0], [30, 30], [60, 45]], left=4, right=4))
    centre = shapely.LineString([[0, 0], [30, 0], [30, 30], [60, 45]])
    window = shapely.box(1, -20, 55, 60)
    difference = shapely.Polygon(outline).symmetric_difference(centre.buffer(4))
    assert difference.intersection(window).area < 0.01 * 8 * centre.length


def test_the_road_has_its_left_edge_on_the_left_and_a_loop_has_an_island():
    angles = np.linspace(0, math.tau, 60)
    loop = Route(30 * np.column_stack([np.cos(angles), np.sin(angles)]), left=10, right=2)
    _, *islands = road_outlines(loop)
    assert max(shapely.Polygon(each).area for each in islands) == pytest.approx(
        math.pi * 20**2, rel=0.02
    )


def test_a_gif_plays_back_what_was_written(rng):
    palette = np.array([[0, 0, 0], [255, 0, 0], [0, 128, 255], [255, 255, 255]], np.uint8)
    first = palette[rng.integers(3, size=(20, 30))]
    second = first.copy()
    second[5:10] = palette[3]
    frames, file = [first, second, second, first], io.BytesIO()
    gif = GifWriter(file)
    for frame in frames:
        gif.add(frame, 0.1)
    gif.finish()
    with Image.open(file) as played:
        assert played.info["loop"] == 0
        shown = [np.array(frame.convert("RGB")) for frame in ImageSequence.Iterator(played)]
    assert np.array_equal(shown, frames)
