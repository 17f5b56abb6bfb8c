"""Controllers as a user might write them, well and badly."""

import ctypes
import os
import random
import re
import signal
import sys
import time
from pathlib import Path

import numpy as np

from dro_edl_controllers import Diagnostics, InapplicableError, Status
from dro_edl_controllers.safety.rules import DrEdlCvar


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
        if how == "hang":
            DrEdlCvar()  # Loads SciPy now, which on a busy machine outlasts a short time limit.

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
                case "crash":
                    ctypes.string_at(0)
                case "hang":
                    re.match("(a+)+b", "a" * 100)  # Compiled code, which no signal handler stops.
                case "inapplicable":
                    raise InapplicableError("alpha is too small")
        return 0.0, 0.0


class Gated(Wanderer):
    """Waits in its `at`-th episode while the file `gate` exists, with its process id in `flag`."""

    episodes = 0

    def __init__(self, gate, at=3):
        super().__init__()
        self.gate, self.at, self.begun = Path(gate), at, False

    def act(self, obs):
        if not self.begun:
            self.begun = True
            Gated.episodes += 1
            if Gated.episodes == self.at and self.gate.exists():
                part = self.gate.with_name(f"{os.getpid()}.part")
                part.write_text(str(os.getpid()))
                part.replace(self.gate.with_name("flag"))
                while self.gate.exists():
                    time.sleep(0.05)
        return super().act(obs)


class Steered(Straight):
    """Has an option to sweep, and talks."""

    def __init__(self, steering=0.0):
        self.steering = steering

    def act(self, obs):
        print("result of my own")
        return 0.0, self.steering
