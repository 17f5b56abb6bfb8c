"""What a comparison is to run, checked before anything starts."""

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
        sources = {spec: read_source(spec.name) for spec in controllers}
        return [Pair(Spec.parse(env), *each) for env in self.envs for each in sources.items()]


def rehearse(settings: Settings) -> dict[str, dict[str, str]]:
    """Build every environment and controller, so that a mistake shows before the run does.

    Returns the hashes of each environment's models.
    """
    hashes: dict[str, dict[str, str]] = {}
    built = set()
    for pair in settings.pairs:
        with pair.make_env() as env:
            if pair.env.text not in hashes:
                env.reset(seed=settings.seed)
                hashes[pair.env.text] = env.get_wrapper_attr("model_hashes")()
            # A controller knows the environment by its task alone, and an MPC is slow to build.
            if (key := (pair.controller.text, env.get_wrapper_attr("task"))) not in built:
                pair.make_controller(env)
                built.add(key)
    return hashes
