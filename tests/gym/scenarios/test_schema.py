import codecs
import math
import re

import numpy as np
import pytest
from scipy import stats

from dro_edl_gym import InputError
from dro_edl_gym.scenarios.loading import load_scenario
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Camera, Lidar

CLEAN = """\
# Straße bei Köln, 45° nach links
description = "Müllwagen vor dem Café"

[road]
route = [[0, 0], [40.5, 0], [70, 12]]
kerbs = true

[[obstacles]]
kind = "truck"
along = [25.0, 35.0]
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "straße.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_scenario(path)

    return load


def test_whatever_is_left_out_has_its_default(load, rng):
    scene = load("[[obstacles]]").draw(rng)
    assert scene.route.points.tolist() == [[0, 0], [80, 0]]
    assert scene.route.edges(np.zeros(1)).tolist() == [[25, 25]]
    assert (scene.start, scene.speed, scene.time_limit, scene.kerbs) == ((0, 0, 0), 5, 42, False)
    assert scene.lidar == Lidar(height=1.73, beams=64, columns=512, fov_deg=90)
    assert scene.camera == Camera(width=640, height=192, fov_deg=81)
    (actor,) = scene.actors
    assert (actor.kind, actor.speed, *actor.footprint[1:3]) == ("car", 0, 0, 0)
    assert 25 <= actor.footprint.x <= 35
    assert load("").draw(rng).actors == ()


def test_the_time_limit_follows_the_route_and_the_speed(load, rng):
    assert load("road.route = [[0, 0], [60, 80]]\nego.speed = 10").draw(rng).time_limit == 30


def test_places_and_headings_are_relative_to_the_route(load, rng):
    scene = load(
        "road.route = [[0, 0], [0, 10], [-50, 10]]\nego = {across = 2, heading_deg = -90}\n"
        "[[obstacles]]\nalong = 30\nacross = 3\nheading_deg = 90\nlength = 6\nwidth = 2\nheight = 3"
    ).draw(rng)
    assert scene.start == pytest.approx((-2, 0, 0))
    assert scene.actors[0].footprint == pytest.approx((-20, 7, -math.pi / 2, 3, 1))
    assert scene.actors[0].height == 3


def test_ranges_and_lists_of_kinds_are_drawn_evenly(load, rng):
    loaded = load('[[obstacles]]\nkind = ["car", "car", "car", "truck"]\nalong = [10, 30]')
    actors = [loaded.draw(rng).actors[0] for _ in range(400)]
    assert stats.kstest([each.footprint.x for each in actors], "uniform", (10, 20)).pvalue > 0.01
    assert sum(each.kind == "truck" for each in actors) == pytest.approx(100, abs=25)
    assert all((each.footprint.half_length > 3) == (each.kind == "truck") for each in actors)


def test_fixing_a_number_or_adding_an_obstacle_leaves_the_other_draws_alone(load):
    first = load("ego.speed = [3, 9]\n[[obstacles]]").draw(np.random.default_rng(1))
    second = load("ego.speed = 4\n[[obstacles]]\n[[obstacles]]").draw(np.random.default_rng(1))
    assert (first.actors[0], first.appearance_seed) == (second.actors[0], second.appearance_seed)


SAVED = {
    "BOM": codecs.BOM_UTF8 + CLEAN.encode(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 big-endian, no mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "Windows-1251": "# Улица\n".encode("cp1251") + CLEAN.encode("cp1252"),
    "blank lines": "\n \n" + CLEAN.replace("\n", " \n\t\n"),
    "letter case": re.sub("road|route|obstacles|kind|truck", lambda m: m[0].upper(), CLEAN),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_reads_alike_however_it_was_saved(load, way):
    loaded = load(SAVED[way])
    assert loaded == load(CLEAN)
    assert (loaded.description, loaded.obstacles[0].kind) == ("Müllwagen vor dem Café", ("truck",))


def test_obstacles_headed_in_two_letter_cases_are_refused_rather_than_lost(load):
    with pytest.raises(InputError, match='"obstacles" is given twice'):
        load("[[obstacles]]\n[[Obstacles]]")


@pytest.mark.parametrize(
    ("content", "place", "remedy"),
    [
        ('[[obstacles]]\n[[obstacles]]\nkind = "motorbike"', "obstacles[1].kind", '"motorcycle"?'),
        ("[[obstacle]]", '"obstacle" is not a known key', 'Did you mean "obstacles"?'),
        ("[obstacles]", "obstacles", "[[obstacles]]"),
        ("[lidar]\nhieght = 1", 'lidar: "hieght"', 'Did you mean "height"?'),
        ("road = 3", "road", "Give keys and values"),
        ("road.left = nan", "road.left: nan is not finite", "from 0.5 to 200"),
        ("time_limit = inf", "time_limit: inf is not finite", "from 0.1 to 100000"),
        ("road.route = [[0, 0], [nan, 1]]", "road.route: nan", "Give a number"),
        ("road.route = [[3, 4], [3, 4]]", "road.route", "two or more points"),
        ("road.route = []", "road.route", "two or more points"),
        ("road.route = [0, 80]", "road.route", "Give [x, y]"),
        ("road.route = [[0, 0], [20001, 0]]", "road.route", "1 to 20000 m"),
        ("road.route = [[5e8, 0], [5e8, 80]]", "road.route", "-1e+08 to 1e+08"),
        ("road.route = [[8.40, 49.01], [8.401, 49.01]]", "road.route", "latitude and longitude"),
        ("road.kerbs = 2", "road.kerbs", "boolean"),
        ("ego.speed = [6, 4]", "ego.speed", "lower end first"),
        ("ego.speed = [4, 5, 6]", "ego.speed", "[low, high]"),
        ('ego.speed = "5"', "ego.speed", "Give a number"),
        ("ego.speed = true", "ego.speed", "Give a number"),
        ("ego.speed = 0", "ego.speed", "from 0.5 to 40"),
        ("lidar.beams = [32, 64]", "lidar.beams", "Give a number"),
        ("lidar.columns = 1000000000", "lidar.columns", "from 1 to 8192"),
        ("camera.width = 64.5", "camera.width", "whole number"),
        ("version = 2\nweather = 1", "version", "Upgrade"),
        ("[road]\nleft = 3,5", "this is not valid TOML", "line 2"),
        pytest.param("a = " + "[" * 5000, "this is not valid TOML", "Correct it", id="nested"),
        pytest.param(
            "[[obstacles]]\nkind = 1\n" * 501, "obstacles: 501", "limit of 500", id="many"
        ),
        pytest.param("#" * 1_000_001, "the file is over", "1,000,000 bytes", id="large"),
        pytest.param(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "this is not a text", "path", id="image"),
    ],
)
def test_an_error_is_one_line_with_file_field_and_remedy(load, tmp_path, content, place, remedy):
    with pytest.raises(InputError) as caught:
        load(content)
    (line,) = str(caught.value).splitlines()
    assert line.startswith(f"{tmp_path / 'straße.toml'}: {place}")
    assert remedy in line


def test_the_limits_themselves_are_allowed(load, rng):
    scene = load("road.route = [[8e4, 1e5], [1e5, 1e5]]\n" + "[[obstacles]]\n" * 500).draw(rng)
    assert (scene.route.length, len(scene.actors)) == (20_000, 500)


@pytest.mark.parametrize("name", ["missing.toml", "~missing.toml"])
def test_a_missing_file_is_named(name):
    with pytest.raises(InputError, match=f"^{name}: no such file"):
        load_scenario(name)


def test_a_tilde_is_the_home_folder(load, tmp_path, monkeypatch):
    for home in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(home, str(tmp_path))
    assert load(CLEAN) == load_scenario("~/straße.toml")


def test_a_towns_route_replaces_the_files_and_changes_no_draw(load):
    loaded = load('[carla]\nTown = " Town03"\nspawn_point = 7\n[[obstacles]]\nacross = [-1, 4]')
    assert loaded.site() == (((0, 0), (80, 0)), (-1, 4), "Town03", 7)
    own = loaded.draw(np.random.default_rng(1))
    in_town = loaded.draw(np.random.default_rng(1), Route([(10, 5), (10, 85)], 5, 2))
    (x, y, *_), (town_x, town_y, *_) = own.actors[0].footprint, in_town.actors[0].footprint
    assert (town_x, town_y, in_town.appearance_seed) == pytest.approx(
        (10 - y, 5 + x, own.appearance_seed), abs=1e-9
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("carla.town = 3", "carla.town: 3 is not a town"),
        ('carla.town = ""', "is not a town"),
        ("carla.spawn_point = -1", "carla.spawn_point: -1 is out of range"),
        ("carla.spawnpoint = 1", 'Did you mean "spawn_point"'),
    ],
)
def test_a_bad_carla_table_is_refused(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


@pytest.mark.parametrize("part", ["a", " a ", '"a b"', "'#'", "1"])
@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "[[{}]]", "road = {{ {} = 1 }}"])
def test_a_key_of_many_parts_never_reaches_the_parser(load, monkeypatch, part, form):
    monkeypatch.delattr("tomllib.loads")
    head = "description = '''it's\n\"''' # it's\n"
    with pytest.raises(InputError, match="line 3: a key is over the limit of 8 dotted parts"):
        load(head + form.format(".".join([part] * 20_000)))


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_dots_in_text_and_comments_are_no_key(load, quote):
    dots = ".".join("a" * 30)
    assert load(f"# {dots}\ndescription = {quote}{dots}{quote}").description == dots
