"""The evidential head: from a track's features to the beliefs of its place, size and velocity."""

import cmath
import math
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from dro_edl_perception.arrays import Points
from dro_edl_perception.estimate import Estimate, Face, beta_of
from dro_edl_perception.model_file import ModelFile
from dro_edl_perception.tracking.features import FEATURES, TARGETS, Context, TrackState, describe
from dro_edl_perception.tracking.track import Track
from dro_edl_perception.validation.errors import InputError

KIND = "tracker"
FORMAT_VERSION = 1
"""Goes up whenever the meaning of a feature or an output changes."""
BUNDLED = Path(__file__).parents[1] / "weights" / "tracker.onnx"


_CORNER = 0.2  # [m] by which a footprint's corner may stand out from its body
_SETTING_OFF = 1.0  # [m/s] by which free space ages
_MAY_MOVE = 0.3  # [m/s] of drift, above which a track is not reported as certain to stand
_LEAST_MARGIN = 3.0  # standard deviations, in the paper's h at any α


class Belief(NamedTuple):
    """A track's estimate at an update, and what forecasts it until the next."""

    estimate: Estimate
    state: TrackState
    drift_std: tuple[float, float]
    """Along the estimate's axes [m/s]."""

    def outline(self) -> Points:
        """The corners, and the middles of the sides, of its box with the faces' margins."""
        estimate = self.estimate
        front, left, back, right = (e.reach + _LEAST_MARGIN * e.std for e in estimate.faces)
        local = np.add.outer([front, 0, -back], [1j * left, 0, -1j * right]).ravel()
        places: Points = complex(estimate.x, estimate.y) + local * cmath.rect(1, estimate.heading)
        return places

    def after(self, seconds: float) -> Estimate:
        """It widens by the drift, even if it is reported as standing."""
        if not seconds:
            return self.estimate
        then, (travel, velocity) = self.estimate, self.state.after(seconds)
        own = velocity * cmath.rect(1, -then.heading)
        return replace(
            replace(then, velocity_std=self.drift_std).after(seconds),
            x=then.x + travel.real,
            y=then.y + travel.imag,
            speed=own.real + 0.0,
            sideways_speed=own.imag + 0.0,
            velocity_std=then.velocity_std,
        )


class Head(Protocol):
    def beliefs(self, tracks: dict[int, Track], context: Context) -> dict[int, Belief]: ...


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

    def beliefs(self, tracks: dict[int, Track], context: Context) -> dict[int, Belief]:
        if not tracks:
            return {}
        states, features = describe(list(tracks.values()), context)
        [outputs] = self.model.run({"features": features}, ("outputs",))
        if not np.isfinite(outputs).all():
            raise InputError(f"{self.path}: its weights are damaged. Copy or train it again.")
        axes = outputs.reshape(len(tracks), 2, -1).tolist()
        return {
            key: _belief(state, _bounded_below(track, own), _free_stds(track, context))
            for (key, track), state, own in zip(tracks.items(), states, axes, strict=True)
        }


def load_head(given: str | Path | Head | None) -> Head:
    if given is None:
        return _bundled()
    return EvidentialHead(Path(given)) if isinstance(given, str | Path) else given


@cache
def _bundled() -> EvidentialHead:
    return EvidentialHead(BUNDLED)


def _bounded_below(track: Track, axes: list[list[float]]) -> list[list[float]]:
    """The estimator errs alike from frame to frame, so without returns its own doubt stays."""
    if not track.hits and track.sighting:
        for own, least in zip(axes, track.sighting.centre_std, strict=True):
            for index in map(TARGETS.index, ("centre", "near_face", "far_face")):
                own[index] = max(own[index], least)
    return axes


def _free_stds(track: Track, context: Context) -> list[list[float]]:
    """For each axis and face, the standard deviation whose margin ends in free space [m].

    The network may not widen a face beyond that, however strange the track looks to it.
    """
    coasted, box = context.time - track.time, track.box
    # A LiDAR that is out of true puts the free space to one side.
    lever = (box.centre - context.scan.sensor) / box.direction * context.alignment.doubt
    slack = _CORNER + coasted * (_SETTING_OFF + _LEAST_MARGIN * box.speed_std())
    return [
        [math.hypot((gap + slack) / _LEAST_MARGIN, sideways) for gap in gaps]
        for gaps, sideways in zip(track.gaps.tolist(), (lever.imag, lever.real), strict=True)
    ]


def _belief(state: TrackState, axes: list[list[float]], most: list[list[float]]) -> Belief:
    """Its heading is the axis along which it travels, or else the longer one."""
    local = state.velocity * cmath.rect(1, -state.angle)
    quarters = round(cmath.phase(local) / (math.pi / 2)) if local else state.size[1] > state.size[0]
    heading = math.remainder(state.angle + quarters * math.pi / 2, math.tau)
    order = quarters % 2, 1 - quarters % 2
    centre, half, _, _, speed, turn, drift, alpha = zip(
        *(axes[axis] for axis in order), strict=True
    )
    faces = []
    for index in range(4):
        axis, side = (index + quarters) % 2, int((index + quarters) % 4 < 2)
        std = axes[axis][TARGETS.index("near_face") + (side != state.near_sides[axis])]
        std = min(std, most[axis][side])
        faces.append(Face(math.remainder(index * math.pi / 2, math.tau), state.size[axis] / 2, std))
    velocity, lam = state.velocity * cmath.rect(1, -heading), (2 * alpha[0], 2 * alpha[1])
    doubtful = state.restless or max(drift) > _MAY_MOVE
    estimate = Estimate(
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
        velocity_std=speed if state.moves else drift if doubtful else (0.0, 0.0),
        shape_std=(half[0], half[1], min(max(turn), math.pi / 2)),
        faces=tuple(faces),
    )
    return Belief(estimate, state, drift)
