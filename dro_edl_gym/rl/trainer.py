"""Training in rounds, each of which depends only on the model and the configuration."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3 import SAC
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper, VecMonitor

from dro_edl_controllers.learned.features import Features
from dro_edl_gym.env.spaces import FEATURES_ATTRIBUTE
from dro_edl_gym.rl import checkpoint
from dro_edl_gym.rl.config import (
    ALGORITHMS,
    ENVS,
    LAYERS,
    LEARNING_RATE,
    REWARD_SCALES,
    ROLLOUT,
    TrainingConfig,
    new_model,
)
from dro_edl_gym.rl.lagrangian import Lagrangian
from dro_edl_gym.rl.training_log import OutcomeCallback, Round, summarise
from dro_edl_gym.rl.vec_env import to_sb3
from dro_edl_perception import InputError


class PolicyTrainer:
    """A run that was interrupted and resumed gives the same weights as one that was not."""

    def __init__(self, config: TrainingConfig) -> None:
        if len(config.envs) > ENVS:
            raise InputError(f"--env: {len(config.envs)} are too many. Give at most {ENVS}.")
        self.config = config
        self.total_steps = _whole_rollouts(config.steps)
        self.rounds: list[Round] = []
        envs, kinds = _environments(config)
        self._envs = _Scaled(VecMonitor(envs), REWARD_SCALES[ALGORITHMS[config.algorithm]])
        self.model = new_model(
            config.algorithm, self._envs, config.seed, batched=not isinstance(envs, DummyVecEnv)
        )
        self.features = Features.from_record(getattr(envs.observation_space, FEATURES_ATTRIBUTE))
        self.lagrangian = None
        if config.cost_limit is not None:
            self.lagrangian = Lagrangian(self.features.size, LAYERS, config.cost_limit)
        self._identity = {
            "command": config.command(),
            "model_hashes": kinds,
            "scenario_hashes": list(config.scenario_hashes()),
        }

    @property
    def steps(self) -> int:
        return self.model.num_timesteps

    def run_round(self, advance: Callable[[int], Any]) -> Round:
        """Learn until the next checkpoint is due. `advance` is told of each batch of steps."""
        model, callback = self.model, OutcomeCallback(advance)
        entropy = np.random.SeedSequence([self.config.seed, len(self.rounds)])
        model.set_random_seed(int(entropy.generate_state(1)[0]) // 2)
        model.set_env(self._envs, force_reset=True)
        model.set_logger(Logger(None, []))  # SB3's own would leave a folder behind.
        rate = model.learning_rate = LEARNING_RATE * (1 - self.steps / self.total_steps)
        model.lr_schedule = lambda _: rate
        length = min(_whole_rollouts(self.config.every), self.total_steps - self.steps)
        callbacks = [callback, self.lagrangian] if self.lagrangian else [callback]
        model.learn(length, [*callbacks], reset_num_timesteps=False)
        if isinstance(model, SAC) and (replay := model.replay_buffer):
            # The next round starts new episodes, so no n-step return may extend into it.
            last = replay.pos - 1
            replay.timeouts[last] = np.logical_or(replay.timeouts[last], replay.dones[last] == 0)
        self.rounds.append(summarise(self.steps, callback.episodes))
        return self.rounds[-1]

    def save(self, path: Path, *, resumable: bool) -> None:
        checkpoint.save(
            path, self.model, self._identity, self.rounds, self.lagrangian, resumable=resumable
        )

    def resume(self, path: Path) -> None:
        self.rounds = checkpoint.load(path, self.model, self._identity, self.lagrangian)

    def close(self) -> None:
        self._envs.close()


def _environments(config: TrainingConfig) -> tuple[VecEnv, list[dict[str, str]]]:
    """With the hashes of each kind's models."""
    if batch := config.make_batch():
        return to_sb3(batch), [batch.model_hashes()]
    envs = DummyVecEnv([partial(config.make_env, index) for index in range(ENVS)])
    return envs, [env.get_wrapper_attr("model_hashes")() for env in envs.envs[: len(config.envs)]]


class _Scaled(VecEnvWrapper):
    """The log gets the environment's own reward, and the learner the scaled one."""

    def __init__(self, envs: VecEnv, scale: float) -> None:
        super().__init__(envs)
        self._scale = scale

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        obs, rewards, dones, infos = self.venv.step_wait()
        return obs, self._scale * rewards, dones, infos


def _whole_rollouts(steps: int) -> int:
    return -(-steps // ROLLOUT) * ROLLOUT
