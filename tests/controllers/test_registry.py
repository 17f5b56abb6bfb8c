"""The shared MPC with a user's safety rule."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytest

from dro_edl_controllers import Task, mpc_with
from dro_edl_controllers.safety.rules import Cvar
from dro_edl_perception import InputError

CAR = "obstacles = [{along = 20}]"


@dataclass
class Fixed:
    metres: Any = 0.0

    def margin(self, belief):
        return self.metres


def test_a_rule_with_cvars_margin_acts_like_cvar(world, controller, drive, belief):
    env = world(CAR, [belief(x=20, std=(0.5, 0.3), shape_std=(0.2, 0.1, 0.1))])
    options = {"horizon": 5, "keepout": "footprint", "epsilon": 0.99}
    own = drive(env, mpc_with(Cvar)(Task(), **options), steps=25)
    built_in = drive(env, controller("cvar", **options), steps=25)
    assert np.array_equal(own.actions, built_in.actions)
    assert np.array_equal(own.diagnostics[0].keepouts, built_in.diagnostics[0].keepouts)


def test_the_margin_is_metres_along_each_axis(world):
    obs, _ = world(CAR).reset(seed=0)
    sizes = []
    for metres in (0, (2, 0.5)):
        driver = mpc_with(Fixed)(Task(), metres=metres, keepout="tight", horizon=5, gp=False)
        driver.act(obs)
        sizes.append(np.ptp(driver.diagnostics.keepouts[0], axis=0))
    assert sizes[1] - sizes[0] == pytest.approx([4, 1], abs=0.02)


def test_a_margin_that_is_no_distance_is_refused(world):
    obs, _ = world(CAR).reset(seed=0)
    for metres in (np.nan, -1, (1, 2, 3), None, "1"):
        with pytest.raises(InputError, match=r"Fixed\.margin gave .* Return metres"):
            mpc_with(Fixed)(Task(), metres=metres, horizon=5, gp=False).act(obs)


def test_what_is_no_rule_or_no_option_is_refused():
    @dataclass
    class Clashing(Fixed):
        horizon: int = 1

    for given, message in ((Fixed(), "not an instance"), (Task, "margin"), (Clashing, "horizon")):
        with pytest.raises(InputError, match=message):
            mpc_with(given)
    with pytest.raises(InputError, match='Did you mean "metres"'):
        mpc_with(Fixed)(Task(), meters=1)
