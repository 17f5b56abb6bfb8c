import pytest
from gymnasium.utils.env_checker import data_equivalence

from dro_edl_gym.evaluation.config import MAX_SEED
from dro_edl_gym.rl.scenes import TrainingScenes

pytestmark = pytest.mark.usefixtures("with_sb3")


def test_a_repeated_scene_is_the_very_episode_of_its_seed(make_small):
    def episode(env, seed=None):
        return [env.reset(seed=seed), *(env.step([0.5, 0.3]) for _ in range(5))]

    learned = {"perception": "evidential", "detector": "labels"}
    scenes, plain, seeds = (
        TrainingScenes(make_small(**learned).unwrapped, 3),
        make_small(**learned),
        [],
    )
    for seed in (0, None, None, None, None, 0):
        driven = episode(scenes, seed)
        seeds.append(scenes.scene_seed)
        assert data_equivalence(driven, episode(plain, seeds[-1]), exact=True)
    assert [seed == seeds[0] for seed in seeds] == [True, True, True, False, False, True]
    assert min(seeds) > MAX_SEED
