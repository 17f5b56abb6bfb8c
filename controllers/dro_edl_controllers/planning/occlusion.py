"""Speed limits for what cannot be seen. docs/method/mpc.md has the assumptions and the bound."""

import cmath
import math
from collections.abc import Iterable

import numpy as np

from dro_edl_controllers.geometry import Points
from dro_edl_controllers.interface import Task
from dro_edl_controllers.observation import Visibility
from dro_edl_controllers.planning.corridor import FrenetStations
from dro_edl_controllers.planning.settings import PlannerSettings
from dro_edl_controllers.planning.speed_profile import emergency_braking, stoppable_speed
from dro_edl_controllers.safety.keepout import Keepout
from dro_edl_perception.arrays import BoolArray, FloatArray

_GAPS = np.arange(0.125, 4.0, 0.25)  # [m] from the ego's side, at which hidden places are sought


class Sight:
    """One step's visible region round the ego at `place`."""

    def __init__(
        self,
        visibility: Visibility,
        place: complex,
        moving: Iterable[Keepout],
        task: Task,
        settings: PlannerSettings,
    ) -> None:
        self._place, self._task, self._settings = place, task, settings
        self._first = cmath.rect(1, visibility.bearing[0])
        self._reach = float(visibility.range.max())
        # Whatever is behind moving traffic has to keep out of that traffic's way too.
        ends = place + visibility.range * np.exp(1j * visibility.bearing)
        self._ranges = visibility.range.copy()
        for keepout in moving:
            normals, supports = keepout.hull
            within = ((normals.conj()[:, None] * ends).real <= supports[:, None]).all(axis=0)
            self._ranges[within] = self._reach

    def speed_limits(self, stations: FrenetStations, offsets: FloatArray) -> FloatArray:
        """At each station of the path that has these lateral `offsets` [m/s]."""
        limits = np.minimum(self._for_range(stations, offsets), self._for_people(stations, offsets))
        return np.maximum(limits, self._settings.min_blind_speed)

    def _for_range(self, stations: FrenetStations, offsets: FloatArray) -> float:
        """The speed from which the ego can stop before the first hidden place on its path."""
        path = stations.centre + 1j * stations.tangent * offsets
        hidden = self._hidden(path) & (stations.ahead > self._task.half_length)
        if not hidden.any():
            return math.inf
        room = float(stations.ahead[hidden.argmax()]) - self._task.half_length
        return stoppable_speed(room, self._task, self._settings)

    def _for_people(self, stations: FrenetStations, offsets: FloatArray) -> FloatArray:
        """Speeds at which the ego can either stop for someone who steps out, or is past by then."""
        task, settings = self._task, self._settings
        across = offsets[:, None, None] + np.outer((1, -1), task.half_width + _GAPS)
        places = stations.centre[:, None, None] + 1j * stations.tangent[:, None, None] * across
        beside = np.abs(across) > task.half_width + settings.lane_margin
        shadowed = self._hidden(places) & beside & (np.abs(places - self._place) < self._reach / 2)
        gaps = np.where(shadowed, _GAPS, np.inf).min(axis=(1, 2))
        braking = emergency_braking(task, settings)
        speeds = 2 * braking * (gaps / settings.walking_speed - settings.reaction_time)
        speeds = np.maximum(speeds, settings.min_blind_speed)
        # Each holds from where a stop would have to begin, until the bumper is abreast.
        found = np.flatnonzero(np.isfinite(speeds))
        speeds, abreast = speeds[found, None], stations.ahead[found, None] - task.half_length
        begin = abreast - speeds * (settings.reaction_time + speeds / (2 * braking))
        holds = (stations.ahead >= begin) & (stations.ahead <= abreast)
        limits: FloatArray = np.where(holds, speeds, np.inf).min(axis=0, initial=np.inf)
        return limits

    def _hidden(self, places: Points) -> BoolArray:
        offsets, count = places - self._place, len(self._ranges)
        sectors = np.rint(np.angle(offsets / self._first) * (count / math.tau)).astype(int)
        hidden: BoolArray = np.abs(offsets) > self._ranges[sectors]
        return hidden
