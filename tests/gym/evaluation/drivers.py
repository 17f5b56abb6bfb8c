"""Controllers as a user might write them, well and badly."""

import os
import random
import signal
import sys
import threading
from pathlib import Path

import numpy as np

from dro_edl_controllers import Diagnostics, InapplicableError, Status


class Straight:
    needs_sensors = False

    def __init__(self, label=""):
        pass

    def act(self, obs):
        return 0.0, 0.0


class Wanderer(Straight):
    """Random, with a memory, and without `reset`."""

    def __init__(self):
        self.steering = random.uniform(-0.01, 0.01)

    def act(self, obs):
        self.steering += 0.05 * np.random.normal() + random.uniform(-0.01, 0.01)  # noqa: NPY002
        return 0.0, self.steering


class Planner(Straight):
    """Reports a keep-out, and shifts the obstacles to its own frame in place."""

    def act(self, obs):
        square = obs["obstacles"][0, :2] + np.array([[3, 3], [-3, 3], [-3, -3], [3, -3]])
        self.diagnostics = Diagnostics(Status.SOLVED, 0.0, obs["reference"], (square,))
        obs["obstacles"][:, :2] -= obs["ego"][:2]
        return 0.0, 0.0


class Failing(Straight):
    """Fails in the way `how` when the first obstacle is to the left of the route."""

    def __init__(self, how):
        self.how = how

    def act(self, obs):
        if obs["obstacles"][0, 1] > 0:
            match self.how:
                case "raise":
                    raise RuntimeError("<i>gave up</i>\x1b[2J")
                case "nan":
                    return float("nan"), 0.0
                case "exit":
                    sys.exit(3)
                case "kill":
                    os.kill(os.getpid(), signal.SIGTERM)
                case "inapplicable":
                    raise InapplicableError("alpha is too small")
        return 0.0, 0.0


class Hanging(Straight):
    """Never returns, and says so by writing its process id to the file `flag`."""

    def __init__(self, flag):
        self.flag = Path(flag)

    def act(self, obs):
        self.flag.with_suffix(".part").write_text(str(os.getpid()))
        self.flag.with_suffix(".part").replace(self.flag)
        threading.Event().wait()
