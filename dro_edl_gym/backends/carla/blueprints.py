"""Which of CARLA's models stands for an actor, and the box that it fills."""

import math
from collections.abc import Container
from typing import NamedTuple

from dro_edl_controllers import Task
from dro_edl_gym.backends.protocol import SceneError
from dro_edl_gym.world.kinds import KINDS
from dro_edl_gym.world.scene import Actor
from dro_edl_perception import InputError

Triple = tuple[float, float, float]

_ADULTS = {
    f"walker.pedestrian.{number:04}": (0.38, 0.38, 1.86)
    for number in (*range(1, 9), *range(15, 25))
}
_CHILDREN = {
    f"walker.pedestrian.{number:04}": (0.5, 0.5, 1.1) if number < 12 else (0.38, 0.38, 1.3)
    for number in range(9, 15)
}
MODELS: dict[str, dict[str, Triple]] = {
    "car": {
        "vehicle.audi.a2": (3.71, 1.79, 1.55),
        "vehicle.audi.etron": (4.86, 2.03, 1.65),
        "vehicle.audi.tt": (4.18, 1.99, 1.39),
        "vehicle.citroen.c3": (3.99, 1.85, 1.62),
        "vehicle.ford.mustang": (4.72, 1.89, 1.30),
        "vehicle.lincoln.mkz_2020": (4.89, 1.84, 1.49),
        "vehicle.mercedes.coupe_2020": (4.67, 1.81, 1.44),
        "vehicle.mini.cooper_s": (3.81, 1.97, 1.48),
        "vehicle.nissan.micra": (3.63, 1.85, 1.50),
        "vehicle.nissan.patrol": (4.60, 1.93, 1.85),
        "vehicle.seat.leon": (4.19, 1.82, 1.47),
        "vehicle.tesla.model3": (4.79, 2.16, 1.49),
        "vehicle.toyota.prius": (4.51, 2.01, 1.52),
    },
    "van": {
        "vehicle.ford.ambulance": (6.37, 2.35, 2.43),
        "vehicle.mercedes.sprinter": (5.92, 1.99, 2.56),
        "vehicle.volkswagen.t2": (4.48, 2.07, 2.04),
        "vehicle.volkswagen.t2_2021": (4.44, 1.77, 1.99),
    },
    "truck": {
        "vehicle.carlamotors.carlacola": (5.20, 2.63, 2.47),
        "vehicle.carlamotors.european_hgv": (7.94, 2.89, 3.46),
        "vehicle.carlamotors.firetruck": (8.47, 2.89, 3.83),
    },
    "motorcycle": {
        "vehicle.harley-davidson.low_rider": (2.35, 0.77, 1.65),
        "vehicle.kawasaki.ninja": (2.04, 0.80, 1.52),
        "vehicle.vespa.zx125": (1.82, 0.87, 1.59),
        "vehicle.yamaha.yzf": (2.19, 0.87, 1.53),
    },
    "cyclist": {
        "vehicle.bh.crossbike": (1.51, 0.87, 1.61),
        "vehicle.diamondback.century": (1.66, 0.58, 1.62),
        "vehicle.gazelle.omafiets": (1.84, 0.66, 1.78),
    },
    "pedestrian": _CHILDREN | _ADULTS,
    "barrier": {"static.prop.streetbarrier": (1.21, 0.37, 1.07)},
    "wheelchair": _ADULTS,
    "cargo": {
        "static.prop.barrel": (0.46, 0.47, 0.81),
        "static.prop.box01": (0.65, 0.65, 0.69),
        "static.prop.box02": (0.65, 0.65, 0.65),
        "static.prop.box03": (0.66, 0.67, 0.65),
        "static.prop.haybale": (1.25, 1.19, 1.19),
    },
    "bus": {"vehicle.mitsubishi.fusorosa": (10.27, 3.94, 4.25)},
}
"""Each kind's blueprints, with the length, width and height that they usually report [m]."""

WHEELCHAIR = (1.2, 0.7, 1.35)
"""A standard one with its user [m]. CARLA reports the box of the same walker standing."""
WALKER = (0.5, 0.6)
"""The least length and width of a walker [m]. CARLA reports its capsule, which its limbs leave."""

_EGOS = {
    "vehicle.micro.microlino": (2.21, 1.48, 1.38),
    **{
        name: MODELS["car"][name]
        for name in (
            "vehicle.audi.a2",
            "vehicle.seat.leon",
            "vehicle.audi.tt",
            "vehicle.mercedes.coupe_2020",
            "vehicle.tesla.model3",
            "vehicle.lincoln.mkz_2020",
        )
    },
    "vehicle.dodge.charger_2020": (5.01, 1.88, 1.53),
    "vehicle.chevrolet.impala": (5.36, 2.03, 1.41),
}
"""Cars whose roof lies below the camera."""
CLOSE_FIT, _WORST_FIT = 0.3, 1.0  # [m] of `misfit`

_USUAL = {name: size for models in (*MODELS.values(), _EGOS) for name, size in models.items()}
_PLAUSIBLE = 2.0  # the factor by which a reported size may differ from the usual one


def misfit(task: Task, length: float, width: float) -> float:
    """How far a car's length and width together are from the ego's [m]."""
    return math.dist((length, width), (2 * task.half_length, 2 * task.half_width))


def ego_models(task: Task) -> list[str]:
    """The blueprints that can stand for the task's car, the nearest in size first."""
    misfits = {name: misfit(task, *size[:2]) for name, size in _EGOS.items()}
    ranked = sorted(misfits, key=misfits.__getitem__)
    if near := [name for name in ranked if misfits[name] <= _WORST_FIT]:
        return near
    length, width, _ = _EGOS[ranked[0]]
    raise InputError(
        f"ego: CARLA has no car near {2 * task.half_length:g} by {2 * task.half_width:g} m that "
        f"the camera can see over. The nearest is {ranked[0]}, of {length} by {width} m. Give such "
        "a length and width, or use the embedded backend."
    )


def check_kind(kind: str, place: str) -> None:
    """Refuse a kind that CARLA has no model of. `place` is where it was asked for."""
    if kind not in MODELS:
        raise SceneError(
            f'{place}: CARLA has no model of the kind "{kind}". Use the embedded backend, or one '
            f"of {', '.join(MODELS)}."
        )


def nearest_model(actor: Actor, available: Container[str]) -> str | None:
    """The blueprint of the actor's kind that is nearest in size.

    The appearance seed breaks ties. Only a pedestrian below the usual heights may be a child.
    """
    size = (2 * actor.footprint.half_length, 2 * actor.footprint.half_width, actor.height)
    adult = actor.height >= KINDS["pedestrian"].height[0]
    distances = {
        name: math.dist(size, usual)
        for name, usual in MODELS[actor.kind].items()
        if name in available and not (adult and name in _CHILDREN)
    }
    best = [name for name, distance in distances.items() if distance == min(distances.values())]
    return best[actor.appearance_seed % len(best)] if best else None


class BoundingBox(NamedTuple):
    """A model's box, in its own frame: x forward, y left, z up."""

    centre: Triple
    half_size: Triple

    @classmethod
    def usual(cls, name: str) -> "BoundingBox":
        """A walker's origin is at its middle, and any other's is on the ground."""
        length, width, height = _USUAL[name]
        up = 0.0 if name.startswith("walker.") else height / 2
        return cls((0.0, 0.0, up), (length / 2, width / 2, height / 2))

    @classmethod
    def checked(cls, name: str, centre: Triple, half_size: Triple) -> "BoundingBox":
        """The box that the server reports, with the usual one along any axis where that is absurd.

        Two-wheelers are known to report extents of zero, infinity or NaN.

        >>> BoundingBox.checked("vehicle.yamaha.yzf", (0.1, math.nan, 0.8), (1.1, 0.0, 0.8))
        BoundingBox(centre=(0.1, 0.0, 0.8), half_size=(1.1, 0.435, 0.8))
        """
        usual = cls.usual(name)
        if name.startswith("static.") and half_size[1] > half_size[0]:  # A prop has no front.
            length, width, height = usual.half_size
            usual = usual._replace(half_size=(width, length, height))
        reach = _PLAUSIBLE * max(usual.half_size)
        x, y, z = (
            (at, half)
            if usual_half / _PLAUSIBLE < half < usual_half * _PLAUSIBLE and abs(at) < reach
            else (usual_at, usual_half)
            for at, half, usual_at, usual_half in zip(centre, half_size, *usual, strict=True)
        )
        return cls((x[0], y[0], z[0]), (x[1], y[1], z[1]))

    @property
    def bottom(self) -> float:
        """The height of its underside above its origin."""
        return self.centre[2] - self.half_size[2]

    def shifted(self, x: float, y: float, heading: float, sign: int) -> tuple[float, float]:
        """From the origin to the box's centre if `sign` is 1, and back if it is −1."""
        ahead, left, _ = self.centre
        cos, sin = sign * math.cos(heading), sign * math.sin(heading)
        return x + ahead * cos - left * sin, y + ahead * sin + left * cos
