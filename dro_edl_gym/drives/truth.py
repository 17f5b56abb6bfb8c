"""A recording's labels, as objects that move through the fixed frame of its poses."""

import cmath
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from dro_edl_gym.drives.driver import STANDING, slopes
from dro_edl_gym.world.scene import Footprint
from dro_edl_perception import Estimate, InputError
from dro_edl_perception.arrays import FloatArray
from dro_edl_perception.kitti import KittiSequence, Label

_SMOOTHING = 0.5  # [s] on either side, over which a velocity is fitted
_MIN_TIME = 0.5  # [s] of labels, from which a velocity is told
_FASTEST = 45.0  # [m/s], for a label whose object has been seen once
_GATE, _MAX_UNSEEN = 1.5, 1.0  # [m] from the prediction; [s]
_FORBIDDEN = 1e9


class Sighting(NamedTuple):
    """One label, in the fixed frame."""

    time: float
    kind: str
    footprint: Footprint
    height: float

    @property
    def place(self) -> complex:
        return complex(self.footprint.x, self.footprint.y)


class LabelledObject:
    """All the labels of one object, in order of time."""

    def __init__(self, sightings: Sequence[Sighting]) -> None:
        self.kind, self.height = sightings[0].kind, sightings[0].height
        self.times = np.array([each.time for each in sightings])
        self._boxes = np.array([each.footprint for each in sightings])
        self._boxes[:, 2] = np.unwrap(self._boxes[:, 2], period=math.pi)
        places = np.array([each.place for each in sightings])
        self._velocities = slopes(self.times, places, _SMOOTHING)
        self.timed = bool(np.ptp(self.times) >= _MIN_TIME - 1e-6)
        """Whether it is labelled for long enough to tell its velocity."""
        usual, most = np.quantile(np.abs(self._velocities), [0.5, 1]).tolist()
        self.parked: bool = self.timed and usual < STANDING and most < 2 * STANDING
        """Whether it stands throughout, but for the poses' drift."""

    def known(self, time: float) -> bool:
        """Labels end with the camera's view, but what is parked is still there."""
        return self.parked or self.times[0] - 1e-6 <= time <= self.times[-1] + 1e-6

    def footprint(self, time: float) -> Footprint:
        return Footprint(*(float(np.interp(time, self.times, each)) for each in self._boxes.T))

    def velocity(self, time: float) -> complex:
        """As vx + i·vy [m/s]."""
        return 0j if self.parked else complex(np.interp(time, self.times, self._velocities))

    def belief(self, time: float) -> Estimate:
        """What perfect perception would say, to about a millimetre."""
        box = self.footprint(time)
        own = self.velocity(time) * cmath.rect(1, -box.heading)
        return Estimate(
            **box._asdict(),
            speed=own.real,
            sideways_speed=own.imag,
            lam=(100.0, 100.0),
            alpha=(100.0, 100.0),
            beta=(1e-4, 1e-4),
        )


class DriveTruth:
    """The objects of a recording. Labels without a track ID are linked by their positions."""

    def __init__(self, sequence: KittiSequence) -> None:
        labelled = set(sequence.folder.labelled)
        by_id: dict[int, list[Sighting]] = defaultdict(list)
        linked: list[list[Sighting]] = []
        recent: list[list[Sighting]] = []
        frames = {}
        self.ignored: dict[int, FloatArray] = {}
        """The `DontCare` regions of each frame that has labels, by the frame's index."""
        for index, name in enumerate(sequence.names):
            if name not in labelled:
                continue
            frames[float(sequence.times[index])] = index
            self.ignored[index] = sequence.folder.ignored(name)
            loose: list[Sighting] = []
            for label in sequence.folder.labels(name):
                if seen := _sighting(label, sequence, index):
                    has_id = label.track is not None and label.track >= 0
                    (by_id[label.track or 0] if has_id else loose).append(seen)
            recent = [e for e in recent if sequence.times[index] - e[-1].time <= _MAX_UNSEEN]
            begun = _link(recent, loose)
            linked += begun
            recent += begun
        # Two labels of one ID in a frame would give no velocity.
        chains = [[*{each.time: each for each in chain}.values()] for chain in by_id.values()]
        self.objects = [LabelledObject(chain) for chain in (*chains, *linked)]
        self.frames: dict[int, list[LabelledObject]] = {index: [] for index in frames.values()}
        """The objects in each of those frames."""
        for each in self.objects:
            for time in each.times.tolist():
                self.frames[frames[time]].append(each)


def _sighting(label: Label, sequence: KittiSequence, index: int) -> Sighting | None:
    if not (box := label.box):
        return None
    x, y, heading = sequence.poses[index].tolist()
    place = complex(x, y) + complex(box.x, box.y) * cmath.rect(1, heading)
    size = box.half_length, box.half_width
    footprint = Footprint(place.real, place.imag, heading + box.heading, *size)
    return Sighting(float(sequence.times[index]), label.kind, footprint, 2 * box.half_height)


def _link(chains: list[list[Sighting]], seen: list[Sighting]) -> list[list[Sighting]]:
    """Append each sighting to the chain that predicts it, and return the new chains."""
    costs = np.array([[_miss(chain, each) for chain in chains] for each in seen])
    left = dict(enumerate(seen))
    for row, column in zip(*linear_sum_assignment(costs), strict=True) if costs.size else ():
        if costs[row, column] < _FORBIDDEN:
            chains[column].append(left.pop(row))
    return [[each] for each in left.values()]


def _miss(chain: list[Sighting], seen: Sighting) -> float:
    last, elapsed = chain[-1], seen.time - chain[-1].time
    expected, gate = last.place, _GATE + _FASTEST * elapsed
    if len(chain) > 1:
        expected += elapsed * (last.place - chain[-2].place) / (last.time - chain[-2].time)
        gate = _GATE + 4 * elapsed**2  # as by braking at 8 m/s²
    distance = abs(seen.place - expected)
    return distance if seen.kind == last.kind and distance <= gate else _FORBIDDEN


def read_truth(sequence: KittiSequence) -> tuple[DriveTruth | None, list[str]]:
    """The truth if there are labels, and a note if they cannot be read. Tracking needs none."""
    if not set(sequence.folder.labelled).intersection(sequence.names):
        return None, []
    try:
        return DriveTruth(sequence), []
    except InputError as error:
        return None, [f"The labels are not used. {error}"]
