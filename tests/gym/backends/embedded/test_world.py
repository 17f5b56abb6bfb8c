import math

import numpy as np
import pytest
import shapely

from dro_edl_gym.backends.embedded import world
from dro_edl_gym.backends.embedded.meshes import materials
from dro_edl_gym.backends.embedded.meshes.actors import actor_mesh
from dro_edl_gym.backends.embedded.meshes.mesh import join
from dro_edl_gym.backends.embedded.meshes.shapes import box
from dro_edl_gym.backends.embedded.rasteriser import MISS
from dro_edl_gym.backends.embedded.rays import Rays, RigidMesh
from dro_edl_gym.backends.embedded.road import KERB_HEIGHT, RoadSurface
from dro_edl_gym.backends.embedded.roadside import CLEARANCE, roadside
from dro_edl_gym.world.geometry import corners
from dro_edl_gym.world.kinds import KINDS
from dro_edl_gym.world.route import Route

ORIGIN = np.zeros(2)
STREET = Route([(0, 0), (80, 0)], 5.25, 1.75)
KNOT = Route([(0, 0), (40, 0), (40, 40), (10, 40), (10, -30), (-30, 20)], 5.25, 1.75)


def all_round(height=1.7, rise=(-0.3, 0.1, 40), columns=360):
    azimuths = np.linspace(-math.pi, math.pi, columns, endpoint=False) + 0.001
    ahead = np.column_stack([np.cos(azimuths), np.sin(azimuths)])
    return Rays(np.array([0.0, 0.0, height]), ahead, np.linspace(*rise))


def from_above(body, x, y):
    """The height and the LiDAR reflectance of the ground."""
    steep = Rays(np.array([x, y, 0.5]), np.array([[8e-4, 6e-4]]), np.array([-1.0]))
    depth, face = body.cast(steep)
    return 0.5 - depth.item(), body.mesh.materials[face.item(), materials.REFLECTANCE]


def ground_under(meshes):
    return shapely.convex_hull([shapely.multipoints(m.triangles.reshape(-1, 3)) for m in meshes])


def test_rays_meet_a_wall_where_geometry_says():
    wall = RigidMesh(box((10, 11), (-2, 4), (0, 3), materials.CONCRETE))
    rays = all_round(rise=(-0.3, 0.3, 41))
    depth, face = wall.cast(rays)
    to_plane = 10 / rays.ahead[:, 0]
    y, z = to_plane * rays.ahead[:, 1], 1.7 + rays.rise[:, None] * to_plane
    on_wall = (to_plane > 0) & (abs(y - 1) < 3) & (abs(z - 1.5) < 1.5)
    assert on_wall.sum() > 500
    assert depth == pytest.approx(np.where(on_wall, to_plane, MISS), rel=1e-6)
    assert (face[~on_wall] == -1).all()
    assert np.allclose(wall.normals(rays.eye)[face[on_wall]], (-1, 0, 0))


@pytest.mark.parametrize("height", [0.5, 1.7, 6.0])
def test_casting_actor_by_actor_equals_casting_at_all_at_once(make_scene, make_actor, rng, height):
    poses = rng.uniform((-15, -15, -3), (15, 15, 3), (len(KINDS), 3))
    actors = [make_actor(kind, *pose) for kind, pose in zip(KINDS, poses, strict=True)]
    actors.append(make_actor("cyclist", 3.1, -2.0, 0.4))  # Its box holds the sensor.
    scene, pose, rays = make_scene(*actors), (3.0, -2.1, 2.0), all_round(height)
    hits = world.RayCaster(scene).cast(rays, pose, actors)

    placed = [actor_mesh(actor).placed(*actor.footprint[:3]) for actor in actors]
    whole = RigidMesh(join([world.scenery_mesh(scene, 0.0, 0.0), *placed]))
    depth, face = whole.cast(rays.to_parent_frame(pose))
    assert np.isclose(hits.depth, depth, rtol=1e-4).mean() > 0.9995
    hit = face >= 0
    for ours, theirs in (
        (hits.materials, whole.mesh.materials),
        (hits.normals, whole.normals(hits.rays.eye)),
    ):
        assert np.isclose(ours[hits.face[hit]], theirs[face[hit]], atol=1e-4).mean() > 0.999


def test_depths_are_as_exact_100_km_from_the_origin(make_scene, make_actor):
    def depths(x, y):
        route = Route([(x, y), (x - 60, y + 50)], 5.25, 1.75)
        car = make_actor("car", *route.place(12.0, 1.0))
        scene = make_scene(car, route=route, kerbs=True)
        return world.RayCaster(scene).cast(all_round(), route.place(2.0), [car]).depth

    here, there = depths(0.0, 0.0), depths(99_990.123, -99_970.456)
    near = np.minimum(here, there) < 100
    assert np.mean(abs(here - there)[near] < 1e-3) > 0.998


def test_the_scenery_stays_the_same_across_a_cell_boundary(make_scene):
    seen = world.RayCaster(make_scene(route=STREET, kerbs=True))
    before, after = (
        seen.cast(all_round(), (world.CELL / 2 + shift, 0.3, 0.0), []) for shift in (-1e-6, 1e-6)
    )
    assert abs(before.rays.eye[0] - after.rays.eye[0]) == pytest.approx(world.CELL)
    near = np.minimum(before.depth, after.depth) < 120
    assert np.mean(abs(before.depth - after.depth)[near] < 1e-3) > 0.999


def test_a_long_route_needs_no_more_triangles_than_a_short_one(make_scene):
    long = make_scene(route=Route([(0, 0), (20_000, 0)], 5.25, 1.75))
    short = len(world.scenery_mesh(make_scene(route=STREET), 64.0, 0.0).triangles)
    assert 0.5 * short < len(world.scenery_mesh(long, 12_800.0, 0.0).triangles) < 2 * short


def test_moving_builds_nothing_anew(make_scene, make_actor, monkeypatch):
    built = []
    monkeypatch.setattr(world, "RigidMesh", lambda mesh: built.append(mesh) or RigidMesh(mesh))
    seen = world.RayCaster(make_scene(make_actor("car", 10.0), make_actor("car", 900.0)))
    for step in range(5):
        actors = [make_actor("car", 10.0 + 2 * step), make_actor("car", 900.0)]
        seen.cast(all_round(), (step, 0.0, 0.0), actors)
    assert len(built) == 2  # The scenery and the near car.


def test_asphalt_lies_exactly_between_the_edges_of_a_bending_route(rng):
    route = Route([(0, 0), (-30, -10), (-30, -50), (-70, -60)], 6.0, 2.0)
    ground = RigidMesh(RoadSurface(route, ORIGIN, 150.0).mesh(False, materials.ASPHALT))
    at_corners = route.stations[1:-1].repeat(400)
    for along in [*rng.uniform(-20, route.length + 20, 300), *at_corners]:
        x, y = route.place(along)[:2] + rng.uniform(-8, 8, 2)
        _, across = route.locate(x, y, along)
        outside = max(across - 6.0, -2.0 - across)
        if abs(outside) > 0.05:
            grass = from_above(ground, x, y)[1] == np.float32(materials.GRASS.reflectance)
            assert grass == (outside > 0)


@pytest.mark.parametrize("kerbs", [False, True])
def test_kerbs_stand_just_outside_the_edges_when_asked_for(kerbs):
    ground = RigidMesh(RoadSurface(STREET, ORIGIN, 150.0).mesh(kerbs, materials.ASPHALT))
    heights = [from_above(ground, 20.0, y)[0] for y in (-1.85, -1.7, 5.2, 5.35)]
    assert heights == pytest.approx(np.array([1, 0, 0, 1]) * KERB_HEIGHT * kerbs, abs=0.015)


def test_a_dashed_line_parts_the_lanes():
    ground = RigidMesh(RoadSurface(STREET, ORIGIN, 150.0).mesh(False, materials.ASPHALT))

    def painted(y):
        return np.mean([from_above(ground, x + 0.25, y)[1] > 0.9 for x in np.arange(0, 36, 0.5)])

    assert [painted(y) for y in (-1.5, 0.0, 1.75, 3.5, 5.0)] == pytest.approx([1, 0, 1 / 3, 0, 1])


def test_nothing_stands_on_a_route_that_crosses_itself(make_scene):
    road = RoadSurface(KNOT, ORIGIN, 150.0)
    ground = RigidMesh(road.mesh(True, materials.ASPHALT))
    places = KNOT.poses(np.arange(0, KNOT.length, 0.15))
    assert max(abs(from_above(ground, x, y)[0]) for x, y, _ in places) < 0.005
    for appearance_seed in range(4):
        plots = ground_under(
            roadside(make_scene(route=KNOT, appearance_seed=appearance_seed), road)
        )
        assert shapely.distance(plots, shapely.LineString(KNOT.points)).min() > 1.75
        assert shapely.union_all(plots).area == pytest.approx(shapely.area(plots).sum())


def test_props_make_way_for_actors_and_their_paths(make_scene, make_actor):
    walker = make_actor("pedestrian", -20.0, -4.5, speed=4.0)
    parked = make_actor("truck", 30.0, 10.0, 0.3)
    way = [corners(walker.at(time).footprint) for time in np.linspace(0, 20, 200)]
    taken = shapely.union_all(shapely.polygons([*way, corners(parked.footprint)]))

    def clearance(*actors):
        scenes = [
            make_scene(*actors, route=STREET, appearance_seed=appearance_seed)
            for appearance_seed in range(3)
        ]
        props = [
            prop for scene in scenes for prop in roadside(scene, RoadSurface(STREET, ORIGIN, 90.0))
        ]
        return shapely.distance(ground_under(props), taken).min()

    assert clearance() == 0
    assert CLEARANCE <= clearance(walker, parked) < 4
