"""A long horizon costs memory in proportion, and one past the limit is refused."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from dro_edl_controllers import BUILT_IN, Observation, Task
from dro_edl_controllers.planning.reference_line import ReferenceLine
from dro_edl_controllers.prediction import RoadPredictor
from dro_edl_perception import InputError

PEAK = """
import gymnasium as gym
from dro_edl_gym import make_controller

env = gym.make("DroEdl-Confident-v0", perception="oracle", sensors=False, preview=401)
controller = make_controller("dro-edl-mpc", env, horizon=400)
controller.act(env.reset(seed=0)[0])
print(controller.diagnostics.status, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="It reads /proc.")
def test_400_steps_take_under_500_mb():
    status, kilobytes = subprocess.check_output([sys.executable, "-c", PEAK], text=True).split()
    assert status == "solved"
    assert int(kilobytes) < 500_000


def test_a_long_plan_is_not_compared_with_every_station(world):
    env = world("[road]\nroute = [[0, 0], [1500, 0]]\n", preview=2001)
    obs = Observation(env.reset(seed=0)[0])
    line = ReferenceLine(obs, RoadPredictor(obs), 1000, None, env.unwrapped.task)
    places = np.linspace(1, 990, 8000) + 1j * np.random.default_rng(0).uniform(-9, 9, 8000)
    line.edge_clearance(places)  # It imports what it needs.
    tracemalloc.start()
    clearance, _ = line.edge_clearance(places)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    left, right = obs.corridor.left[0], obs.corridor.right[0]
    assert clearance == pytest.approx(np.minimum(left - places.imag, right + places.imag))
    assert peak < 1000 * len(places)


@pytest.mark.parametrize("solver", ["sqp", "ipopt"])
def test_a_horizon_past_the_limit_is_refused(solver):
    with pytest.raises(InputError, match=r"horizon: 2,?001 is out of range.* 5 to 2,?000"):
        BUILT_IN["dro-edl-mpc"](Task(preview=5000), horizon=2001, solver=solver)
