"""Whether beliefs would have barred the path that the driver really took."""

from collections.abc import Iterable

import numpy as np

from dro_edl_controllers import Observation
from dro_edl_controllers.prediction import RoadPredictor
from dro_edl_controllers.safety.moving import MovingKeepout, within_reach
from dro_edl_controllers.safety.rules import DrEdlCvar
from dro_edl_gym.drives.driver import LOOKAHEAD, Driver
from dro_edl_gym.env.observation import route_keys
from dro_edl_perception import Estimate

SIDEWAYS = 1.0
"""How far the path may be moved to either side [m]."""
_SHIFTS = np.linspace(-SIDEWAYS, SIDEWAYS, 21)


def is_shut(driver: Driver, time: float, beliefs: Iterable[Estimate]) -> bool:
    """Whether the driver's next seconds enter a keep-out at every sideways shift.

    The keep-outs are `dro-edl-mpc`'s `footprint` ones, which move and grow with their beliefs.
    """
    task, rule, ego = driver.task, DrEdlCvar(), driver.state(time)
    places, headings = driver.poses(driver.ahead(time))
    directions, travel = np.exp(1j * headings)[:, None], float(np.abs(np.diff(places)).sum())
    seen = route_keys(driver.route, task, ego, driver.along(time), max(ego.speed, 1.0), (0, 0))
    road, free = RoadPredictor(Observation(seen)), _SHIFTS
    for belief in beliefs:
        keepout = rule.keepout(belief, "footprint", task)
        if not belief.stays:
            later = rule.keepout(belief.after(LOOKAHEAD), "footprint", task)
            keepout = MovingKeepout(keepout, later, LOOKAHEAD, task.dt, road)
        if within_reach(keepout, places[0], travel + SIDEWAYS):
            discs = places[:, None] + directions * (keepout.cover + 1j * free[:, None]).ravel()
            clearance, _ = keepout.clearance(discs, np.zeros((len(places), 3)))
            free = free[clearance.min(axis=0).reshape(len(free), -1).min(axis=1) >= 0]
            if not len(free):
                return True
    return False
