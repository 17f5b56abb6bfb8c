"""Large animals in mid stride: deer, horses and cows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dro_edl_gym.backends.embedded.meshes import materials as m
from dro_edl_gym.backends.embedded.meshes.mesh import Mesh, both_sides, join
from dro_edl_gym.backends.embedded.meshes.shapes import ball, circle, loft, tube

Joint = tuple[float, float, float]
"""x, z and the radius there [m]."""

_BONE = m.Material(0.85, 0.8, 0.66, 0.4)
_CREAM = m.Material(0.93, 0.91, 0.86, 0.5)
_PINK = m.Material(0.88, 0.62, 0.6, 0.35)
_DARK = m.Material(0.1, 0.08, 0.07, 0.12)


class _Build(NamedTuple):
    """In metres, with the trunk centred on x = 0."""

    half_trunk: float
    spine: float
    """The height of the trunk's axis."""
    girth: float
    """The trunk's vertical radius."""
    shin: float
    """A lower leg's radius."""
    poll: Joint
    """Where the neck meets the head."""
    muzzle: Joint
    coats: m.Palette


_DEER = _Build(
    0.62, 0.92, 0.24, 0.026, (0.8, 1.45, 0.09), (1.1, 1.36, 0.04),
    ((0.6, 0.38, 0.2), (0.5, 0.36, 0.25), (0.7, 0.5, 0.28)),
)  # fmt: skip
_HORSE = _Build(
    0.78, 1.15, 0.32, 0.042, (1.12, 1.78, 0.125), (1.48, 1.42, 0.07),
    ((0.42, 0.22, 0.11), (0.62, 0.33, 0.14), (0.82, 0.8, 0.78), (0.2, 0.15, 0.13)),
)  # fmt: skip
_COW = _Build(
    0.85, 1.0, 0.41, 0.055, (1.15, 1.25, 0.17), (1.52, 1.0, 0.1),
    ((0.1, 0.09, 0.09), (0.48, 0.25, 0.13)),
)  # fmt: skip


def animal(rng: np.random.Generator, length: float, width: float, height: float) -> Mesh:
    """The species whose proportions suit the size: a deer is tall for its length, a cow low."""
    slenderness = length / height * rng.uniform(0.85, 1.15)
    species = _deer if slenderness < 1.14 else _horse if slenderness < 1.35 else _cow
    return species(rng)


def _deer(rng: np.random.Generator) -> Mesh:
    x, z, _ = _DEER.poll
    beam = [(x, 0.04, z + 0.06), (x - 0.1, 0.2, z + 0.28), (x - 0.06, 0.25, z + 0.52)]
    tines = [
        (beam[0], beam[1]),
        (beam[1], beam[2]),
        (beam[0], (x + 0.17, 0.1, z + 0.22)),
        (beam[1], (x + 0.12, 0.22, z + 0.42)),
        (beam[1], (x - 0.26, 0.12, z + 0.46)),
    ]
    return join(
        [
            _quadruped(rng, _DEER),
            both_sides(*(tube(*tine, (0.022, 0.012), _BONE, sides=4) for tine in tines)),
            ball((-0.6, 0.0, 0.98), (0.07, 0.1, 0.14), _CREAM),
        ]
    )


def _horse(rng: np.random.Generator) -> Mesh:
    hair = _DARK if rng.random() < 0.7 else _BONE
    mane = [(0.42, 1.46, 0.04), (0.72, 1.7, 0.09), (1.0, 1.87, 0.08), (1.18, 1.89, 0.03)]
    tail = [(-0.72, 1.36, 0.04), (-0.9, 1.25, 0.08), (-0.96, 0.9, 0.1), (-0.94, 0.5, 0.03)]
    return join([_quadruped(rng, _HORSE), _flesh(mane, hair, breadth=0.5), _flesh(tail, hair)])


def _cow(rng: np.random.Generator) -> Mesh:
    body, (x, z, _) = _quadruped(rng, _COW), _COW.poll
    # A few round patches. Each quad of the hide is two triangles, which share their colour.
    centres = body.triangles.reshape(-1, 6, 3).mean(axis=1).repeat(2, axis=0)
    patches = rng.uniform((-0.8, -0.4, 0.5), (0.8, 0.4, 1.4), (6, 3))
    white = (np.linalg.norm(centres[:, None] - patches, axis=2) < 0.33).any(axis=1)
    hide = np.where(white[:, None], np.array(_CREAM, np.float32), body.materials)
    return join(
        [
            Mesh(body.triangles, hide),
            ball((-0.36, 0.0, 0.58), (0.17, 0.15, 0.14), _PINK),
            ball((1.52, 0.0, 1.0), (0.08, 0.1, 0.1), _PINK),
            both_sides(tube((x, 0.08, z + 0.13), (x + 0.05, 0.24, z + 0.26), (0.03, 0.01), _BONE)),
            _flesh([(-0.82, 1.3, 0.025), (-0.93, 1.1, 0.02), (-0.93, 0.5, 0.04)], _DARK),
        ]
    )


def _quadruped(rng: np.random.Generator, build: _Build) -> Mesh:
    half, spine, girth, shin, poll, muzzle, coats = build
    coat = m.Material(*m.tint(rng, coats), rng.uniform(0.15, 0.4), loss=0.03)
    stations = np.linspace(-half, half, 9).tolist()
    fullness = (0.5, 0.92, 0.98, 0.94, 0.98, 1.02, 1.02, 0.94, 0.55)
    trunk = [(x, spine, girth * share) for x, share in zip(stations, fullness, strict=True)]
    x, z, skull = poll
    cheek = (0.65 * x + 0.35 * muzzle[0], 0.65 * z + 0.35 * muzzle[1], 1.05 * skull)
    parts = [
        _flesh(trunk, coat, breadth=0.88, sides=10),
        _flesh([(0.68 * half, spine + 0.1 * girth, 0.8 * girth), poll], coat, breadth=0.7),
        _flesh([(x - 0.07, z + 0.03, 0.7 * skull), cheek, muzzle], coat, breadth=0.8),
        both_sides(
            tube((x - 0.02, 0.5 * skull, z), (x - 0.07, 1.5 * skull, z + 0.2), (0.05, 0.015), coat),
            ball((cheek[0], 0.78 * skull, cheek[1] + 0.3 * skull), 0.022, _DARK),
        ),
    ]
    stride, belly = rng.uniform(-0.2, 0.2), spine - girth
    for end, crook in ((1, 0.03), (-1, -0.12)):  # A hind leg bends backwards, at the hock.
        for side in (1, -1):
            top, step, y = 0.68 * end * half, end * side * stride, 0.48 * side * girth
            leg = [
                (top, spine, 0.55 * girth),
                (top + 0.3 * step, belly, 2 * shin),
                (top + 0.6 * step + crook, 0.55 * belly, 1.15 * shin),
                (top + step + crook, 0.07, shin),
            ]
            hoof = leg[-1][0], y
            parts += [
                _flesh(leg, coat, y, breadth=0.8),
                tube((*hoof, 0.0), (*hoof, 0.08), (1.4 * shin, 1.1 * shin), _DARK),
            ]
    return join(parts)


def _flesh(
    joints: Sequence[Joint], hide: m.Material, y: float = 0.0, breadth: float = 1.0, sides: int = 6
) -> Mesh:
    """A skin round a chain of joints. `breadth` squeezes it from the sides."""
    x, z, radius = np.transpose(joints)[..., None]
    slope = np.arctan2(np.gradient(z, axis=0), np.gradient(x, axis=0))
    up, across = radius * circle(sides).T[:, None]
    rings = (x - up * np.sin(slope), y + breadth * across, z + up * np.cos(slope))
    return loft(np.stack(rings, axis=-1), hide)
