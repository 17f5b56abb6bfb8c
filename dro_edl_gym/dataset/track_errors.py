"""The tracker on simulated drives, beside the truth: what its evidential head learns from."""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from dro_edl_controllers import Task
from dro_edl_gym.backends import make_backend
from dro_edl_gym.dataset.conditions import under_drawn_conditions
from dro_edl_gym.dataset.traffic import DURATION, follow, varied_drive
from dro_edl_gym.env.perception import PerceptionPipeline
from dro_edl_gym.env.perception_models import PerceptionModels
from dro_edl_gym.env.sensing import Sensing
from dro_edl_gym.sensors.degradation import Fault
from dro_edl_gym.sensors.faults import rotated
from dro_edl_gym.sensors.rig import ranges
from dro_edl_gym.world.geometry import gap
from dro_edl_gym.world.scene import Actor, Footprint, Lidar
from dro_edl_perception import SensorFrame
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.box import yaw_matrix
from dro_edl_perception.tracking import Tracker
from dro_edl_perception.tracking.features import (
    FEATURES,
    LATE,
    TARGETS,
    Context,
    TrackErrors,
    TrackState,
    describe,
)
from dro_edl_perception.tracking.head import Belief
from dro_edl_perception.tracking.track import Track

_TASK = Task(max_acceleration=8.0, max_drive=3.0)
_STACKS = (
    *[("robust", "bundled")] * 4,
    *[("evidential", "bundled")] * 2,
    *[("robust", "labels"), ("robust", "blind")] * 2,
)
_RATES = (5.0, 5.0, 10.0)  # [Hz]
_BEAM_BIAS, _JITTER = 0.05, np.array([0.07, 0.04, 0.002])  # [m]; [m, m, rad]: at their worst
_DRIFT = 2.5  # [m] of `pose_noise` at its worst, which is half a metre a second
_WIDE_LIDAR = Lidar(columns=1200, fov_deg=240.0)  # It sees what is alongside, as most real ones do.
_GATE = 2.0  # [m] between a track's centre and the footprint of the actor that it stands for
_FORBIDDEN = 1e9


class _Recorder:
    """Takes the head's place. Nothing else in the tracker depends on the beliefs."""

    def __init__(self) -> None:
        self.updates: list[tuple[list[TrackState], FloatArray]] = []

    def beliefs(self, tracks: dict[int, Track], context: Context) -> dict[int, Belief]:
        self.updates.append(describe(list(tracks.values()), context))
        return {}


def stacks(estimator: Path | None, detector: str | None) -> list[PerceptionModels]:
    """The pairs of models that drives draw from. One that is given replaces the usual ones."""
    pairs = [(str(estimator or first), detector or second) for first, second in _STACKS]
    made = {pair: PerceptionModels(*pair, mirror=False) for pair in set(pairs)}
    return [made[pair] for pair in pairs]


def record_drives(
    models: Sequence[PerceptionModels], count: int, seed: int
) -> Iterator[TrackErrors]:
    """Each drive draws its scene, its conditions, its rate and one of the `models`."""
    backend = make_backend("embedded", _TASK)
    for number in range(count):
        rng = np.random.default_rng([seed, number])
        scene = under_drawn_conditions(varied_drive(rng), rng, over_time=True)
        if (roughness := max(rng.uniform(-0.7, 1.0), 0.0)) and rng.random() < 0.5:
            drifting = replace(scene.conditions, pose_noise=roughness * _DRIFT)
            scene = replace(scene, conditions=drifting)
        lidar = _WIDE_LIDAR if rng.random() < 0.3 else scene.lidar
        scene = replace(scene, lidar=replace(lidar, height=rng.normal(1.75, 0.1)))
        ego, recorder = backend.reset(scene), _Recorder()
        sensing, stack = (
            Sensing(backend, scene, _TASK, ego, _rough_sensor(roughness, rng)),
            int(rng.integers(len(models))),
        )
        pipeline = PerceptionPipeline(
            models[stack],
            backend,
            sensing,
            scene,
            rng.choice(_RATES),
            True,
            tracker=Tracker(head=recorder),
        )
        features: list[FloatArray] = [np.zeros((0, FEATURES))]
        errors: list[FloatArray] = [np.zeros((0, len(TARGETS)))]
        along = 0.0
        for step in range(round(DURATION / _TASK.dt)):
            along, actors = scene.route.locate(ego.x, ego.y, along)[0], backend.actors()
            pipeline.beliefs(step * _TASK.dt, ego, along)
            if recorder.updates:
                states, rows = recorder.updates.pop()
                states = [each._replace(centre=each.centre - sensing.drift) for each in states]
                for index, actor in _pairs(states, actors):
                    features.append(rows[2 * index : 2 * index + 2])
                    later = actor.at(step * _TASK.dt + LATE)
                    errors.append(track_errors(states[index], actor, later))
            ego = backend.step(*follow(scene, _TASK, ego, actors))
            sensing.advance(ego)
            if ego.collided:
                break
        yield TrackErrors(*(np.concatenate(part, dtype=np.float32) for part in (features, errors)))


def _rough_sensor(roughness: float, rng: np.random.Generator) -> Fault:
    """Domain randomisation: beams that disagree in range, and a pose that jitters between scans."""
    biases = rng.normal(0.0, roughness * _BEAM_BIAS, 64)

    def fault(frame: SensorFrame, noise: np.random.Generator) -> SensorFrame:
        points, distances = frame.points, ranges(frame.points)
        beams = (200 * points[:, 2] / distances).astype(int) % len(biases)
        points[:, :3] *= (1 + biases[beams] / distances)[:, None]
        along, across, turn = noise.normal(0.0, roughness * _JITTER)
        points = rotated(points, yaw_matrix(turn)) + np.array((along, across, 0, 0), np.float32)
        return replace(frame, points=points)

    return fault


def track_errors(state: TrackState, actor: Actor, later: Actor) -> FloatArray:
    """(axes, `TARGETS`): the truth less the track. A standing track's velocity has none.

    `later` is the actor after `LATE` seconds.
    """
    x, y, heading, *halves = actor.footprint
    turn, back = math.remainder(heading - state.angle, math.pi), cmath.rect(1, -state.angle)
    if abs(turn) > math.pi / 4:
        turn, halves = math.remainder(turn, math.pi / 2), halves[::-1]
    offset = (complex(x, y) - state.centre) * back
    velocity = (cmath.rect(actor.speed, heading) - state.velocity) * back
    travel = complex(*later.footprint[:2]) - complex(x, y)
    errors, rows = np.array([offset, velocity, (travel - state.after(LATE)[0]) / LATE * back]), []
    for axis, (place, speed, drift) in enumerate((errors.real, errors.imag)):
        half, towards = state.size[axis] / 2, 2 * state.near_sides[axis] - 1
        grown = halves[axis] * math.cos(turn) + halves[1 - axis] * abs(math.sin(turn)) - half
        faces = grown + towards * place, grown - towards * place
        speed = speed if state.moves else math.nan
        rows.append([place, halves[axis] - half, *faces, speed, turn, drift])
    return np.array(rows)


def _pairs(states: Sequence[TrackState], actors: Sequence[Actor]) -> Iterator[tuple[int, Actor]]:
    costs = np.full((len(states), len(actors)), _FORBIDDEN)
    for row, column in np.ndindex(costs.shape):
        centre, truth = states[row].centre, actors[column].footprint
        distance = abs(centre - complex(truth.x, truth.y))
        if distance < 10 and gap(Footprint(centre.real, centre.imag, 0, 0, 0), truth) < _GATE:
            costs[row, column] = distance
    for row, column in zip(*linear_sum_assignment(costs), strict=True):
        if costs[row, column] < _FORBIDDEN:
            yield row, actors[column]
