"""The evidential head: from a track's features to the beliefs of its place, size and velocity."""

import cmath
import math
from functools import cache
from pathlib import Path
from typing import Protocol

import numpy as np

from dro_edl_perception.estimate import Estimate, Face, beta_of
from dro_edl_perception.model_file import ModelFile
from dro_edl_perception.tracking.features import FEATURES, TARGETS, Context, TrackState, describe
from dro_edl_perception.tracking.track import Track
from dro_edl_perception.validation.errors import InputError

KIND = "tracker"
FORMAT_VERSION = 1
"""Goes up whenever the meaning of a feature or an output changes."""
BUNDLED = Path(__file__).parents[1] / "weights" / "tracker.onnx"


class Head(Protocol):
    def beliefs(self, tracks: dict[int, Track], context: Context) -> dict[int, Estimate]: ...


class EvidentialHead:
    """A small network in ONNX Runtime. For each axis it gives α and the `TARGETS`' deviations."""

    def __init__(self, path: Path) -> None:
        self.path, self.model = path, ModelFile(path, KIND, FORMAT_VERSION)
        shapes = {**self.model.input_shapes, **self.model.output_shapes}
        widths = {name: shape[1:] for name, shape in shapes.items()}
        if widths != {"features": (FEATURES,), "outputs": (len(TARGETS) + 1,)}:
            raise InputError(
                f"{path}: its inputs and outputs are not a tracker's. Give a file made by "
                "`dro-edl train tracker`."
            )

    def beliefs(self, tracks: dict[int, Track], context: Context) -> dict[int, Estimate]:
        if not tracks:
            return {}
        states, features = describe(list(tracks.values()), context)
        [outputs] = self.model.run({"features": features}, ("outputs",))
        if not np.isfinite(outputs).all():
            raise InputError(f"{self.path}: its weights are damaged. Copy or train it again.")
        axes = outputs.reshape(len(tracks), 2, -1).tolist()
        return dict(zip(tracks, map(_belief, states, axes), strict=True))


def load_head(given: str | Path | Head | None) -> Head:
    if given is None:
        return _bundled()
    return EvidentialHead(Path(given)) if isinstance(given, str | Path) else given


@cache
def _bundled() -> EvidentialHead:
    return EvidentialHead(BUNDLED)


def _belief(state: TrackState, axes: list[list[float]]) -> Estimate:
    """Its heading is the axis along which it travels, or else the longer one."""
    local = state.velocity * cmath.rect(1, -state.angle)
    quarters = round(cmath.phase(local) / (math.pi / 2)) if local else state.size[1] > state.size[0]
    heading = math.remainder(state.angle + quarters * math.pi / 2, math.tau)
    order = quarters % 2, 1 - quarters % 2
    centre, half, _, _, speed, turn, alpha = zip(*(axes[axis] for axis in order), strict=True)
    faces = []
    for index in range(4):
        axis, side = (index + quarters) % 2, int((index + quarters) % 4 < 2)
        std = axes[axis][TARGETS.index("near_face") + (side != state.near_sides[axis])]
        faces.append(Face(math.remainder(index * math.pi / 2, math.tau), state.size[axis] / 2, std))
    velocity, lam = state.velocity * cmath.rect(1, -heading), (2 * alpha[0], 2 * alpha[1])
    return Estimate(
        x=state.centre.real,
        y=state.centre.imag,
        heading=heading,
        axis_angle=heading,
        half_length=state.size[order[0]] / 2,
        half_width=state.size[order[1]] / 2,
        lam=lam,
        alpha=alpha,
        beta=(beta_of(centre[0], lam[0], alpha[0]), beta_of(centre[1], lam[1], alpha[1])),
        speed=velocity.real + 0.0,
        sideways_speed=velocity.imag + 0.0,
        velocity_std=speed if state.moves else (0.0, 0.0),
        shape_std=(half[0], half[1], min(max(turn), math.pi / 2)),
        faces=tuple(faces),
    )
