"""What decides a training run: the command's options, and PPO's and SAC's hyperparameters."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium as gym
from gymnasium.vector import AutoresetMode
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import VecEnv

from dro_edl_gym.dataset.provenance import command_line
from dro_edl_gym.env.batched.keywords import refusal
from dro_edl_gym.env.batched.vector import BatchedEnv
from dro_edl_gym.env.registration import ENVIRONMENTS
from dro_edl_gym.evaluation.pair import Pair
from dro_edl_gym.plugins.spec import Spec
from dro_edl_gym.rl.scenes import TrainingScenes
from dro_edl_gym.wrappers.features import FeatureWrapper
from dro_edl_perception import InputError
from dro_edl_perception.validation.files import user_path

ENVS = 16
"""Stepped side by side, so that one pass through the network serves them all."""
BATCHED_ENVS = 128
"""In place of those, where PPO can have the batched environment."""
ROLLOUT = 4096
"""Steps between PPO's updates. A round of training is a whole number of these."""
LEARNING_RATE = 1e-3
"""The initial one. It decays linearly, round by round, towards zero."""
LAGRANGIAN = "ppo-lagrangian"
ALGORITHMS: dict[str, type[PPO] | type[SAC]] = {"ppo": PPO, LAGRANGIAN: PPO, "sac": SAC}
REWARD_SCALES = {PPO: 0.2, SAC: 1.0}
"""Each algorithm's factor on the reward. PPO's tanh layers are slow to reach values of 25."""

# At 0.99, cruising for ever has the same return as arriving, so that any speed would do.
_GAMMA = 0.998
LAYERS = [128, 128]
_HYPERPARAMETERS: dict[type, dict[str, Any]] = {
    PPO: {
        "batch_size": 512,
        "n_epochs": 6,
        "policy_kwargs": {"net_arch": LAYERS, "log_std_init": -1.0},
    },
    SAC: {
        "buffer_size": 200_000,
        "learning_starts": ROLLOUT,
        # The usual start of 1 would drown a reward of 0.1 a step.
        "ent_coef": "auto_0.02",
        "tau": 0.02,
        # With one-step returns, values take too long to reach back over an episode.
        "n_steps": 8,
        # The wheels turn too slowly to follow noise that is drawn anew each step.
        "use_sde": True,
        "train_freq": 16,
        "gradient_steps": 16,
        "policy_kwargs": {"net_arch": LAYERS},
    },
}
_BATCHED = {"batch_size": 1024, "n_epochs": 4, "gamma": 0.99}
"""In their place on the batched environment. Its steps are cheap, so the updates must be too. The
shorter horizon makes dawdling cost more, which keeps a policy within Stress's time limits.
"""


@dataclass(frozen=True, kw_only=True)
class TrainingConfig:
    """The options of `dro-edl train policy`."""

    algorithm: str
    envs: tuple[str, ...]
    """As typed: `ID,key=value,...`."""
    steps: int
    every: int
    seed: int
    repeats: int
    uncertainty: bool
    shield: str | None
    """The shield's options as typed, which may be none; None trains without it."""
    cost_limit: float | None = None
    """PPO-Lagrangian's, on the mean cost of an episode."""

    def command(self) -> str:
        """The command that repeats this run, with no absolute path in it."""
        words: list[str | int] = ["train", "policy", "--algorithm", self.algorithm]
        for text in self.envs:
            words += ["-e", _portable(text)]
        words += ["--steps", self.steps, "--every", self.every, "--repeats", self.repeats]
        words += [] if self.cost_limit is None else ["--cost-limit", f"{self.cost_limit:g}"]
        words += [] if self.uncertainty else ["--no-uncertainty"]
        words += [] if self.shield is None else ["--shield"]
        words += ["--shield-options", self.shield] if self.shield else []
        return command_line(*words, "--seed", self.seed)

    def make_batch(self) -> BatchedEnv | None:
        """The batched environment, if PPO learns on one id that this serves, with no shield."""
        if len(self.envs) > 1 or self.shield is not None or ALGORITHMS[self.algorithm] is SAC:
            return None
        pair = Pair(Spec.parse(self.envs[0]), Spec.parse("ppo"))
        if pair.env.name not in ENVIRONMENTS or refusal(keywords := pair.env_keywords()):
            return None
        pair.make_env().close()  # Its errors name the environment.
        mode = AutoresetMode.SAME_STEP
        own: dict[str, Any] = {
            "features": True,
            "uncertainty": self.uncertainty,
            "autoreset_mode": mode,
        }
        return BatchedEnv(BATCHED_ENVS, **keywords, **own)

    def make_env(self, index: int) -> gym.Env[Any, Any]:
        """The environments take turns, so that each gets an equal share of the steps."""
        spec = Spec.parse(self.envs[index % len(self.envs)])
        if str(spec.options.get("backend", "embedded")).strip().lower() != "embedded":
            raise InputError(
                f"{spec.text}: training runs many environments side by side, which only the "
                "embedded backend can. Leave backend out, or train with SB3 itself."
            )
        # As `bench` makes it for a policy that reads the features.
        bare = Pair(spec, Spec.parse("ppo")).make_env().unwrapped
        env: gym.Env[Any, Any] = TrainingScenes(bare, self.repeats)
        if self.shield is not None:
            from dro_edl_gym.wrappers.shield import ShieldWrapper

            env = ShieldWrapper(env, **Spec.parse(f"shield,{self.shield}").options)
        return FeatureWrapper(env, self.uncertainty)

    def scenario_hashes(self) -> Iterator[str]:
        """The SHA-256 of each scenario file that is named."""
        for text in self.envs:
            if scenario := Spec.parse(text).options.get("scenario"):
                yield hashlib.sha256(user_path(scenario).read_bytes()).hexdigest()


def new_model(algorithm: str, envs: VecEnv, seed: int, *, batched: bool) -> PPO | SAC:
    """An untrained model with this module's hyperparameters."""
    # A network this small is faster on the CPU than on a GPU.
    kind = ALGORITHMS[algorithm]
    options: dict[str, Any] = {
        "gamma": _GAMMA,
        **_HYPERPARAMETERS[kind],
        **(_BATCHED if batched else {}),
    }
    if kind is PPO:
        options["n_steps"] = ROLLOUT // envs.num_envs
    return kind("MlpPolicy", envs, seed=seed, device="cpu", **options)


def _portable(text: str) -> str:
    for value in Spec.parse(text).options.values():
        if isinstance(value, str) and Path(value).is_absolute():
            text = text.replace(value, Path(value).name)
    return text
