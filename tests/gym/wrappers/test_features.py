import gymnasium as gym
import pytest

from dro_edl_gym import FeatureWrapper, InputError

pytestmark = pytest.mark.usefixtures("with_sb3")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("uncertainty", [True, False])
def test_the_features_pass_sb3s_checker_with_no_warning(make_small, uncertainty):
    from stable_baselines3.common.env_checker import check_env

    env = FeatureWrapper(make_small(), uncertainty)
    check_env(env)
    assert gym.make(env.spec).observation_space.shape == (90 if uncertainty else 62,)


def test_the_wrapper_refuses_what_it_cannot_read(make_small):
    for env, uncertainty, message in (
        (make_small(preview=10), True, "preview=41"),
        (
            gym.wrappers.FlattenObservation(make_small()),
            True,
            "is a Box, not the environment's Dict",
        ),
        (gym.wrappers.FilterObservation(make_small(), ["ego"]), True, 'need "steering"'),
        (make_small(), "false", "Give True or False"),
    ):
        with pytest.raises(InputError, match=message):
            FeatureWrapper(env, uncertainty)
