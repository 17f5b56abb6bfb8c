import copy
import pickle

import pytest

from dro_edl_gym import InputError


def test_a_live_connection_says_that_it_cannot_be_copied(make, standin):
    env = make(standin, sensors=False)
    env.reset(seed=0)
    for clone in (copy.deepcopy, pickle.dumps):
        with pytest.raises(InputError, match=r"cannot be copied or pickled.* gym\.make again"):
            clone(env)
    assert env.step([0, 0])[0]["ego"][3] > 0
