import numpy as np
import pytest

from dro_edl_gym.backends.embedded.lidar import SpinningLidar
from dro_edl_gym.backends.embedded.meshes.materials import GLASS, Material
from dro_edl_gym.backends.embedded.meshes.shapes import box
from dro_edl_gym.backends.embedded.rays import RigidMesh
from dro_edl_gym.backends.embedded.world import Hits
from dro_edl_gym.world.scene import Lidar

GREY = Material(0.5, 0.5, 0.5, reflectance=0.6, loss=0.0)


def polar(points):
    """Range [m], azimuth and elevation [degrees]."""
    x, y, z = points[:, :3].astype(float).T
    level = np.hypot(x, y)
    return np.hypot(level, z), np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, level))


def scan_of_wall(distance, material, rng, fov_deg=90.0):
    scanner = SpinningLidar(Lidar(fov_deg=fov_deg))
    wall = RigidMesh(box((distance, distance + 1), (-500, 500), (-500, 500), material))
    normals = wall.normals(scanner.rays.eye)
    return scanner.scan(
        Hits(scanner.rays, *wall.cast(scanner.rays), normals, wall.mesh.materials), rng
    )


def test_beams_and_columns_are_laid_out_as_on_the_hdl_64e(rng):
    points = scan_of_wall(10.0, GREY, rng)
    _, azimuths, elevations = polar(points)
    beams = np.sort(elevations)[256::512]
    assert (len(beams), beams[0], beams[-1]) == pytest.approx((64, -24.8, 2.0), abs=1e-3)
    assert np.diff(beams)[-31:] == pytest.approx(1 / 3, abs=0.01)
    assert np.diff(beams)[:32] == pytest.approx(1 / 2, abs=0.02)
    assert azimuths[:512] == pytest.approx(np.linspace(45, -45, 1025)[1::2], abs=1e-3)


def test_ranges_are_unbiased_with_two_centimetres_of_noise(rng):
    points = scan_of_wall(10.0, GREY, rng)
    errors = polar(points)[0] * (1 - 10.0 / points[:, 0])
    assert (errors.mean(), errors.std()) == pytest.approx((0.0, 0.02), abs=5e-4)


def test_intensity_follows_the_material_and_the_incidence(rng):
    points = scan_of_wall(5.0, GREY, rng, fov_deg=160.0)
    cosine = points[:, 0] / polar(points)[0]
    assert points[cosine > 0.99, 3].mean() == pytest.approx(0.6, abs=0.01)
    assert points[cosine < 0.3, 3].mean() < 0.4
    for reflectance in 0.01, 1.0:
        intensity = scan_of_wall(5.0, GREY._replace(reflectance=reflectance), rng)[:, 3]
        assert 0 <= intensity.min() <= intensity.max() <= 1
        assert intensity.mean() == pytest.approx(reflectance, abs=0.1)


def test_glass_and_far_dark_surfaces_lose_rays(rng):
    def returned(distance, material):
        return len(scan_of_wall(distance, material, rng, fov_deg=10.0)) / (64 * 512)

    dark = GREY._replace(reflectance=0.03)
    assert returned(10, GLASS) == pytest.approx(1 - GLASS.loss, abs=0.02)
    assert returned(10, dark) > 0.99
    assert returned(90, dark) < 0.3
    assert returned(90, GREY) > 0.95
    assert returned(121, GREY) == returned(0.5, GREY) == 0


@pytest.mark.parametrize(
    "lidar", [Lidar(), Lidar(height=1.0), Lidar(height=2.6, beams=16, columns=90, fov_deg=360)]
)
def test_the_ground_lies_the_mounting_height_below(make_scene, first_frame, lidar):
    points = first_frame(make_scene(lidar=lidar)).points
    assert points[:, 2] == pytest.approx(np.full(len(points), -lidar.height), abs=0.04)
    assert 0.7 < len(points) / (lidar.beams * lidar.columns) < 0.95
    assert np.ptp(polar(points)[1]) == pytest.approx(lidar.fov_deg * (1 - 1 / lidar.columns))


def test_a_truck_hides_a_pedestrian(make_scene, make_actor, first_frame):
    def returns_from_pedestrian(*others):
        x, y, z, _ = first_frame(make_scene(*others, make_actor("pedestrian", 25.0))).points.T
        return np.sum((np.hypot(x - 25, y) < 1) & (z > -1.5))

    assert returns_from_pedestrian() > 30
    assert returns_from_pedestrian(make_actor("truck", 15.0)) == 0
