"""What a comparison is to run."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from dro_edl_gym.evaluation.pair import Pair
from dro_edl_gym.evaluation.spec import Spec
from dro_edl_gym.plugins import read_source
from dro_edl_perception import InputError

MAX_EPISODES = 1_000_000
MAX_SEED = 2**32 - 1


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All that decides the results. Every controller meets the same seeds in every environment."""

    envs: tuple[str, ...]
    controllers: tuple[str, ...]
    """Both as typed: `NAME,key=value,...`."""
    seed: int
    episodes: int

    def __post_init__(self) -> None:
        for flag, texts in (("--env", self.envs), ("--controller", self.controllers)):
            if not texts:
                raise InputError(f"{flag}: none is given. Name at least one.")
            for text, count in Counter(texts).items():
                if count > 1:
                    raise InputError(f'{flag}: "{text}" is given {count} times. Keep one.')
        if not 1 <= self.episodes <= MAX_EPISODES:
            raise InputError(
                f"--episodes: {self.episodes} is out of range. Give 1 to {MAX_EPISODES:,}."
            )
        highest = MAX_SEED + 1 - self.episodes
        if not 0 <= self.seed <= highest:
            raise InputError(f"--seed: {self.seed} is out of range. Give 0 to {highest}.")

    @property
    def seeds(self) -> range:
        return range(self.seed, self.seed + self.episodes)

    @cached_property
    def pairs(self) -> list[Pair]:
        controllers = [Spec.parse(text) for text in self.controllers]
        sources = {name: read_source(name) for name in dict.fromkeys(c.name for c in controllers)}
        return [
            Pair(Spec.parse(env), controller, sources[controller.name])
            for env in self.envs
            for controller in controllers
        ]
