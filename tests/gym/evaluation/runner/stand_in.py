"""A controller's file that also puts files in the place of CARLA servers.

The server on a port is up while `<port>.up` exists, and held while `<port>.held` does.
"""

import os
from pathlib import Path

from dro_edl_gym import InputError
from dro_edl_gym.env.driving import DroEdlEnv

_make, _reset, _step = DroEdlEnv.__init__, DroEdlEnv.reset, DroEdlEnv.step


def _reach(port):
    if not Path(f"{port}.up").exists():
        raise InputError(f"127.0.0.1:{port}: no server answers")


def make(self, *, backend, host, port, **keywords):
    assert (backend, host) == ("carla", "127.0.0.1")
    _reach(port)
    Path(f"{port}.held").touch(exist_ok=False)
    self.port = port
    _make(self, **keywords)


def reset(self, *, seed, options):
    _reach(self.port)
    self.seed = seed
    return _reset(self, seed=seed)


def step(self, action):
    """The file `<seed>.fatal` brings down the server that drives that seed."""
    if Path(f"{self.seed}.fatal").exists():
        Path(f"{self.port}.up").unlink()
    _reach(self.port)
    Path(f"{self.port}-{self.seed}.drove").touch()
    return _step(self, action)


if "STAND_IN" in os.environ:  # pytest imports this file too, in search of doctests.
    DroEdlEnv.__init__, DroEdlEnv.reset, DroEdlEnv.step = make, reset, step
    DroEdlEnv.close = lambda self: Path(f"{self.port}.held").unlink()


class Straight:
    needs_sensors = False

    def act(self, obs):
        return 0.0, 0.0
