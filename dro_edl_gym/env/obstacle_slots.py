"""Assigns estimates to the observation's obstacle rows."""

from collections.abc import Mapping

import numpy as np

from dro_edl_gym.env.spaces import FACE_BOUNDS, MAX_SHAPE_STD, MOTION_BOUNDS, OBSTACLE_BOUNDS
from dro_edl_gym.env.threat import threats
from dro_edl_gym.world.beliefs import FACES, SHAPE_STD, SIDEWAYS, X, Y, belief_table, centre_std
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Footprint
from dro_edl_gym.world.waypoints import wrapped
from dro_edl_perception import Estimate
from dro_edl_perception.arrays import FloatArray, IntArray
from dro_edl_perception.compiled import compiled, inlined, nonallocating
from dro_edl_perception.estimate import MAX_FACES

VACANT = -1
_SHAPE_BOUNDS = np.outer((0, MAX_SHAPE_STD), np.ones(3))
_LOWEST, _HIGHEST = np.hstack(
    [OBSTACLE_BOUNDS, _SHAPE_BOUNDS, MOTION_BOUNDS, np.tile(FACE_BOUNDS, MAX_FACES)]
)
# Rounding to float32 must not turn a valid NIG into an invalid one.
_LOWEST[SHAPE_STD - 6 : SHAPE_STD] = [1e-30, np.nextafter(np.float32(1), np.float32(2)), 1e-30] * 2
_TENURE = 0.3  # [s] by which another must be the sooner threat, to take an obstacle's row


class ObstacleSlots:
    """Keeps the nearest or most threatening estimates. One that stays among them keeps its row."""

    def __init__(
        self, rows: int, faces: bool = False, tracked: bool = False, by_threat: bool = False
    ) -> None:
        """The faces of `tracked` estimates are the sides of their boxes."""
        self._faces, self._tracked, self._by_threat = faces, tracked, by_threat
        self._holders, self._sources = np.full((2, rows), VACANT)
        self._estimates: list[Estimate] = []
        self._beliefs = belief_table([])
        self._last_input: Mapping[int, Estimate] | None = None
        self.dropped = 0
        """How many estimates have no row."""

    def update(
        self,
        estimates: Mapping[int, Estimate],
        route: Route,
        ego: Footprint,
        along: float,
        speed: float,
    ) -> None:
        """Give out the rows, for an ego at station `along`. `estimates` are by track id."""
        if estimates is self._last_input and not self.dropped:
            return
        self._last_input, self.dropped = estimates, max(len(estimates) - len(self._holders), 0)
        self._estimates = list(estimates.values())
        self._beliefs, keys = belief_table(self._estimates), np.array([*estimates], np.int64)
        place = route.table, Footprint(*map(float, ego)), float(along), float(speed)
        assign_rows(self._holders, self._sources, keys, self._beliefs, *place, self._by_threat)

    def estimates(self) -> list[Estimate]:
        """Those that have a row, in the rows' order."""
        return [self._estimates[index] for index in self._sources.tolist() if index != VACANT]

    def observation(self) -> dict[str, FloatArray]:
        """The observation's obstacle arrays."""
        shapes = (SHAPE_STD,), (3,), (3,), (), (MAX_FACES * self._faces, 3)
        arrays = [np.zeros((len(self._sources), *shape), np.float32) for shape in shapes]
        table, shape_std, motion, mask, faces = arrays
        write_rows(
            self._sources, self._beliefs, self._tracked, table, shape_std, motion, mask, faces
        )
        return {
            "obstacles": table,
            "obstacle_shape_std": shape_std,
            "obstacle_motion": motion,
            "obstacle_mask": mask,
            **({"obstacle_faces": faces} if self._faces else {}),
        }


@compiled
def assign_rows(
    holders: IntArray,
    sources: IntArray,
    keys: IntArray,
    beliefs: FloatArray,
    route: FloatArray,
    ego: Footprint,
    along: float,
    speed: float,
    by_threat: bool,
) -> None:
    """Update each row's track id in `holders`, and its place among the `beliefs` in `sources`.

    `keys` are the beliefs' track ids. Threat decides only if the rows are too few.
    """
    kept = 0
    for row in range(len(holders)):
        sources[row] = VACANT if holders[row] == VACANT else _index(keys, holders[row])
        kept += sources[row] != VACANT
    if kept < len(keys):
        if by_threat and len(keys) > len(holders):
            ranks = threats(beliefs, route, ego, along, speed)
            ranks[sources[sources != VACANT]] -= _TENURE
        else:
            ranks = np.hypot(beliefs[:, X] - ego.x, beliefs[:, Y] - ego.y)
        _give_out(holders, sources, np.argsort(ranks, kind="mergesort")[: len(holders)])
    for row in range(len(holders)):
        holders[row] = VACANT if sources[row] == VACANT else keys[sources[row]]


@nonallocating
def _give_out(holders: IntArray, sources: IntArray, chosen: IntArray) -> None:
    for row in range(len(sources)):
        if _index(chosen, sources[row]) == VACANT:
            sources[row] = VACANT
    for index in chosen:
        # A row that is empty for a step tells a controller that its next obstacle is another.
        for just_vacated in (False, True):
            for row in range(len(sources)):
                free = sources[row] == VACANT and (holders[row] != VACANT) == just_vacated
                if free and _index(sources, index) == VACANT:
                    sources[row] = index


@inlined
def _index(values: IntArray, value: int) -> int:
    for index in range(len(values)):
        if values[index] == value:
            return index
    return VACANT


@nonallocating
def write_rows(
    sources: IntArray,
    beliefs: FloatArray,
    tracked: bool,
    table: FloatArray,
    shape_std: FloatArray,
    motion: FloatArray,
    mask: FloatArray,
    faces: FloatArray,
) -> None:
    """Write the rows that are taken into the observation's arrays, which hold zeros."""
    for row, index in enumerate(sources):
        if index == VACANT:
            continue
        belief, mask[row] = beliefs[index], 1
        for k in range(SHAPE_STD):
            table[row, k] = _bounded(belief[k], k)
        folded = tracked and belief[FACES + 2] > 0 and not faces.shape[1]
        for k in range(3):
            std = _left_by_the_centre(belief, k) if folded else belief[SHAPE_STD + k]
            shape_std[row, k] = _bounded(std, SHAPE_STD + k)
            motion[row, k] = _bounded(belief[SIDEWAYS + k], SIDEWAYS + k)
        for face in range(faces.shape[1]):
            for k in range(3):
                value = belief[FACES + 3 * face + k]
                faces[row, face, k] = _bounded(value if k else wrapped(value), FACES + k)


@inlined
def _bounded(value: float, column: int) -> float:
    return float(min(max(value, _LOWEST[column]), _HIGHEST[column]))


@inlined
def _left_by_the_centre(belief: FloatArray, axis: int) -> float:
    """The `shape_std` with which a box and its centre's margin just hold its faces' margins.

    A face's deviation already holds the errors of the size and the heading, which would otherwise
    be added to the centre's. A margin takes about twice as many deviations as the shape's does.
    """
    if axis == 2:
        return 0.0
    widest = max(belief[FACES + 3 * axis + 2], belief[FACES + 3 * axis + 8])
    return float(2 * max(widest - centre_std(belief, axis), 0.0))
