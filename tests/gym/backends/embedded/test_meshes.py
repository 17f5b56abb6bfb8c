import numpy as np
import pytest

from dro_edl_gym.backends.embedded.meshes import materials
from dro_edl_gym.backends.embedded.meshes.actors import actor_mesh
from dro_edl_gym.world.kinds import KINDS


def made_of(mesh, material):
    return (mesh.materials == np.array(material, np.float32)).all(axis=1)


@pytest.mark.parametrize("kind", KINDS)
def test_a_mesh_fills_its_box_exactly_at_any_size(kind, make_actor, rng):
    usual = rng.uniform(*np.transpose(KINDS[kind]), (12, 3)).tolist()
    for appearance_seed, size in enumerate([*usual, (0.1, 30, 0.1), (30, 0.1, 30)]):
        mesh = actor_mesh(make_actor(kind, size=size, appearance_seed=appearance_seed))
        solid = mesh.triangles[~made_of(mesh, materials.SHADOW)]
        low, high = np.multiply(size, [(-0.5, -0.5, 0), (0.5, 0.5, 1)])
        for triangles in solid, mesh.triangles:
            assert triangles.min(axis=(0, 1)) == pytest.approx(low)
            assert triangles.max(axis=(0, 1)) == pytest.approx(high)
        assert ((mesh.materials >= 0) & (mesh.materials <= 1)).all()


@pytest.mark.parametrize("kind", KINDS)
def test_the_appearance_seed_alone_decides_shape_and_colour(kind, make_actor):
    meshes = [
        actor_mesh(make_actor(kind, appearance_seed=appearance_seed))
        for appearance_seed in range(10)
    ]
    assert len({mesh.triangles.tobytes() for mesh in meshes}) > 1
    assert len({mesh.materials.tobytes() for mesh in meshes}) > 2
    elsewhere = actor_mesh(make_actor(kind, 5.0, 6.0, 1.0, appearance_seed=0))
    assert np.array_equal(elsewhere.triangles, meshes[0].triangles)
    assert np.array_equal(elsewhere.materials, meshes[0].materials)


@pytest.mark.parametrize("kind", ["car", "van", "truck", "motorcycle", "bus"])
def test_a_vehicle_faces_along_its_heading_and_stands_on_its_tyres(kind, make_actor):
    mesh = actor_mesh(make_actor(kind))
    assert mesh.triangles[made_of(mesh, materials.HEADLIGHT), :, 0].min() > 0
    assert mesh.triangles[made_of(mesh, materials.TAIL_LIGHT), :, 0].max() < 0
    grounded = mesh.triangles[..., 2].min(axis=1) < 1e-6
    assert made_of(mesh, materials.RUBBER)[grounded].all()


def test_an_animal_stands_on_four_feet_with_its_head_ahead(make_actor, rng):
    for seed, size in enumerate(rng.uniform(*np.transpose(KINDS["animal"]), (12, 3)).tolist()):
        mesh = actor_mesh(make_actor("animal", size=size, appearance_seed=seed))
        x, y, z = mesh.triangles[~made_of(mesh, materials.SHADOW)].reshape(-1, 3).T
        feet = z < 1e-6
        assert len({*zip(x[feet] > x[feet].mean(), y[feet] > 0, strict=True)}) == 4
        assert x[z.argmax()] > x[feet].mean()
