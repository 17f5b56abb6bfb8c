"""The rasteriser against Embree's ray tracer, and its compilation."""

import os
import subprocess
import sys

import numpy as np
import pytest

from dro_edl_gym.backends.embedded.meshes.actors import actor_mesh
from dro_edl_gym.backends.embedded.meshes.materials import CONCRETE
from dro_edl_gym.backends.embedded.meshes.mesh import Mesh, join
from dro_edl_gym.backends.embedded.rasteriser import MISS
from dro_edl_gym.backends.embedded.rays import Rays, RigidMesh
from dro_edl_gym.backends.embedded.sensors import EmbeddedSensors
from dro_edl_gym.backends.embedded.world import scenery_mesh
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Lidar


def agreement_with_embree(mesh, rays):
    """The share of the rays with the same depth, and of those with the same triangle."""
    scene = pytest.importorskip("embreex.rtcore_scene").EmbreeScene()
    from embreex.mesh_construction import TriangleMesh

    TriangleMesh(scene, mesh.triangles.astype(np.float32))
    directions = rays.directions().reshape(-1, 3)
    hits = scene.run(np.tile(np.float32(rays.eye), (len(directions), 1)), directions, output=1)
    expected = np.where(hits["primID"] < 0, MISS, hits["tfar"])
    assert 0.3 < np.mean(expected < MISS) < 1
    depth, face = (each.ravel() for each in RigidMesh(mesh).cast(rays))
    return np.isclose(depth, expected, rtol=1e-4).mean(), np.mean(face == hits["primID"])


@pytest.mark.parametrize("sensor", ["camera", "lidar"])
@pytest.mark.parametrize("pose", [(0.0, 0.1, 0.02), (21.3, 4.0, 2.9)])
def test_a_street_looks_as_it_does_to_embree(make_scene, make_actor, sensor, pose):
    actors = [make_actor("cyclist", 8.0, 2.0, 1.0), make_actor("truck", 18.0, -0.5, 0.1)]
    route = Route([(0, 0), (40, 0), (80, 30)], 5.25, 1.75)
    scene = make_scene(*actors, route=route, kerbs=True, lidar=Lidar(fov_deg=360))
    placed = [actor_mesh(actor).placed(*actor.footprint[:3]) for actor in actors]
    rays = getattr(EmbeddedSensors(scene), sensor).rays.to_parent_frame(pose)
    depths, faces = agreement_with_embree(join([scenery_mesh(scene, 0.0, 0.0), *placed]), rays)
    assert depths > 0.9998
    assert faces > 0.999


def test_triangles_over_under_and_behind_the_eye_in_rays_of_any_order(rng):
    triangles = rng.normal(0, 4, (60, 1, 3)) + rng.normal(0, 2, (60, 3, 3))
    azimuths = rng.uniform(-np.pi, np.pi, 300)
    ahead = np.column_stack([np.cos(azimuths), np.sin(azimuths)]) * rng.uniform(0.5, 2, (300, 1))
    rays = Rays(np.array([0.1, -0.2, 0.3]), ahead, rng.normal(0, 2, 100))
    assert min(agreement_with_embree(Mesh.of(triangles, CONCRETE), rays)) > 0.9998


LOOP = """
from dro_edl_perception.compiled import compiled

@compiled
def double(x):
    return 2 * x

print(double(21), sum(double._dispatcher.stats.cache_hits.values()))
"""


def run_loop(folder):
    """What the loop gives, and whether it came from the cache. There is no cache but its own."""
    if not (script := folder / "loop.py").exists():
        script.write_text(LOOP)
    names = ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")
    env = os.environ | dict.fromkeys(names, str(script / "impossible"))
    return subprocess.check_output([sys.executable, script], env=env, text=True).split()


def test_a_second_process_takes_the_compiled_code_from_the_cache(tmp_path):
    assert [run_loop(tmp_path) for _ in range(2)] == [["42", "0"], ["42", "1"]]


def test_it_runs_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "__pycache__").touch()
    assert run_loop(tmp_path) == ["42", "0"]
