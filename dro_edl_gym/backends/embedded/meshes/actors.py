"""From an actor to its mesh."""

import numpy as np

from dro_edl_gym.backends.embedded.meshes.animals import animal
from dro_edl_gym.backends.embedded.meshes.barriers import barrier
from dro_edl_gym.backends.embedded.meshes.buses import bus
from dro_edl_gym.backends.embedded.meshes.cargo import cargo
from dro_edl_gym.backends.embedded.meshes.cars import car, van
from dro_edl_gym.backends.embedded.meshes.materials import SHADOW
from dro_edl_gym.backends.embedded.meshes.mesh import Mesh, join
from dro_edl_gym.backends.embedded.meshes.people import pedestrian
from dro_edl_gym.backends.embedded.meshes.shapes import circle
from dro_edl_gym.backends.embedded.meshes.trailers import trailer
from dro_edl_gym.backends.embedded.meshes.trucks import truck
from dro_edl_gym.backends.embedded.meshes.two_wheelers import cyclist, motorcycle
from dro_edl_gym.backends.embedded.meshes.wheelchairs import wheelchair
from dro_edl_gym.world.kinds import KINDS
from dro_edl_gym.world.scene import Actor

# Each kind's model, and the share of its width that casts a shadow.
_MODELS = {
    "car": (car, 0.98),
    "van": (van, 0.98),
    "truck": (truck, 0.98),
    "motorcycle": (motorcycle, 0.55),
    "cyclist": (cyclist, 0.3),
    "pedestrian": (pedestrian, 0.7),
    "barrier": (barrier, 0.95),
    "animal": (animal, 0.7),
    "trailer": (trailer, 0.75),
    "wheelchair": (wheelchair, 0.8),
    "cargo": (cargo, 0.95),
    "bus": (bus, 0.98),
}
_SHADOW_HEIGHT = 0.004  # [m], just above the road's markings


def actor_mesh(actor: Actor) -> Mesh:
    """In the actor's own frame, filling its footprint and its height exactly."""
    model, shaded = _MODELS[actor.kind]
    *_, half_length, half_width = actor.footprint
    size = (2 * half_length, 2 * half_width, actor.height)
    # A model's proportions hold at the usual sizes of its kind. Any other is reached by stretching.
    usual = np.clip(size, *np.transpose(KINDS[actor.kind])).tolist()
    mesh = model(np.random.default_rng(actor.appearance_seed), *usual).fitted(*size)
    return join([mesh, _shadow(0.98 * half_length, shaded * half_width)])


def _shadow(half_length: float, half_width: float) -> Mesh:
    """A dark patch with rounded corners, which the LiDAR cannot tell from the road."""
    outline = np.cbrt(circle(16).round(9)) * (half_length, half_width)
    ring = np.c_[outline, np.full(16, _SHADOW_HEIGHT)]
    return Mesh.of(ring[[(0, i, i + 1) for i in range(1, 15)]], SHADOW)
