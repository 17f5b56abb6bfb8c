"""All that decides a training run, and the environments that it asks for."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium as gym

from dro_edl_gym.dataset.provenance import command_line
from dro_edl_gym.evaluation.pair import Pair
from dro_edl_gym.evaluation.spec import Spec
from dro_edl_gym.rl.features import FeatureWrapper
from dro_edl_gym.rl.scenes import TrainingScenes
from dro_edl_gym.scenario import user_path
from dro_edl_perception import InputError


@dataclass(frozen=True, kw_only=True)
class Recipe:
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

    def command(self) -> str:
        """The command that repeats this run, with no absolute path in it."""
        words: list[str | int] = ["train", "policy", "--algorithm", self.algorithm]
        for text in self.envs:
            words += ["-e", _portable(text)]
        words += ["--steps", self.steps, "--every", self.every, "--repeats", self.repeats]
        words += [] if self.uncertainty else ["--no-uncertainty"]
        words += [] if self.shield is None else ["--shield"]
        words += ["--shield-options", self.shield] if self.shield else []
        return command_line(*words, "--seed", self.seed)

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
            from dro_edl_gym.shielding import ShieldWrapper

            env = ShieldWrapper(env, **Spec.parse(f"shield,{self.shield}").options)
        return FeatureWrapper(env, self.uncertainty)

    def scenario_hashes(self) -> Iterator[str]:
        """The SHA-256 of each scenario file that is named."""
        for text in self.envs:
            if scenario := Spec.parse(text).options.get("scenario"):
                yield hashlib.sha256(user_path(scenario).read_bytes()).hexdigest()


def _portable(text: str) -> str:
    for value in Spec.parse(text).options.values():
        if isinstance(value, str) and Path(value).is_absolute():
            text = text.replace(value, Path(value).name)
    return text
