"""The weather and the dark in the image."""

import numpy as np
import pytest

from dro_edl_gym.backends.embedded.meshes.materials import Material
from dro_edl_gym.backends.embedded.meshes.shapes import box
from dro_edl_gym.backends.embedded.rays import RigidMesh
from dro_edl_gym.backends.embedded.sensors import EmbeddedSensors
from dro_edl_gym.backends.embedded.world import Hits
from dro_edl_gym.world.conditions import Conditions
from dro_edl_gym.world.scene import Camera

AHEAD, ASIDE = np.s_[92:100, 310:330], np.s_[92:100, :20]


@pytest.fixture
def wall(make_scene):
    """The image of a plain wall across the whole view. The noise is the same in each."""

    def image(distance, grey=0.5, **conditions):
        camera = EmbeddedSensors(make_scene(conditions=Conditions(**conditions))).camera
        near, material = camera.rays.eye[0] + distance, Material(grey, grey, grey, 0.5)
        body = RigidMesh(box((near, near + 1), (-500, 500), (-500, 500), material))
        normals = body.normals(camera.rays.eye)
        hits = Hits(camera.rays, *body.cast(camera.rays), normals, body.mesh.materials)
        return camera.image(hits, np.random.default_rng(0)).astype(float)

    return image


@pytest.mark.parametrize(
    ("weather", "alpha"), [({"fog": 40}, np.log(20) / 40), ({"rain": 75}, 3.65e-4 * 75**0.63)]
)
def test_contrast_fades_with_the_distance_along_the_ray(wall, weather, alpha):
    def faded(part, **conditions):
        near, far = (wall(x, 0.8, **conditions) - wall(x, 0.0, **conditions) for x in (5, 25))
        return far[part].mean() / near[part].mean()

    slant = np.hypot(1, np.tan(np.radians(Camera().fov_deg / 2)) * 310 / 320)
    for part, length in (AHEAD, 20), (ASIDE, 20 * slant):
        assert faded(part, **weather) / faded(part) == pytest.approx(
            np.exp(-alpha * length), rel=0.03
        )


def test_the_level_is_the_square_root_of_the_light_and_the_noise_grows(wall):
    day, dusk, night = (wall(100, light=light) for light in (1, 0.25, 0.04))
    assert dusk.mean() / day.mean() == pytest.approx(0.5, abs=0.01)
    assert night.mean() / day.mean() == pytest.approx(0.2, abs=0.01)
    noise = [np.diff(each, axis=1).std() for each in (day, dusk, night)]
    assert noise[0] < noise[1] < noise[2] / 1.5


def test_the_headlights_light_what_is_near_low_and_ahead(wall):
    def lit(distance, row, column):
        part = np.s_[row - 3 : row + 3, column - 10 : column + 10]
        return wall(distance, light=0.02)[part].mean() / wall(distance)[part].mean()

    assert lit(8, 140, 320) > 0.75  # 0.5 m above the road
    for elsewhere in lit(8, 10, 320), lit(8, 140, 15), lit(100, 99, 320):
        assert elsewhere < 0.25


@pytest.mark.parametrize(("kind", "rates"), [("rain", (5, 25, 75)), ("snow", (0.5, 1.5, 4))])
def test_particles_cover_more_as_it_falls_harder_and_only_what_lies_behind_them(wall, kind, rates):
    covered = [np.mean(wall(3.5, 0.0, **{kind: rate}) > 15) for rate in rates]
    assert 0.005 < covered[0] < covered[1] < covered[2] < 0.6
    assert wall(0.3, 0.0, **{kind: rates[2]}).max() < 10


def test_rain_falls_in_streaks_and_snow_in_flakes(wall):
    def elongation(**conditions):
        image = wall(10, 0.0, **conditions)
        return np.diff(image, axis=1).std() / np.diff(image, axis=0).std()

    assert 1 < elongation(snow=1.5) < 2 < elongation(rain=25)
