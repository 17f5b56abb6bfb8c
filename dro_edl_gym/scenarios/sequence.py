"""The scenes that one environment meets, episode after episode."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dro_edl_gym.scenarios.conditions import ConditionsTable
from dro_edl_gym.scenarios.schema import Scenario
from dro_edl_gym.world.route import Route
from dro_edl_gym.world.scene import Case, Scene, Site


class SceneSequence:
    """In a suite a seed picks the case, and each draw without one takes the next."""

    def __init__(
        self, scenario: Scenario, cases: tuple[Case, ...], conditions: ConditionsTable
    ) -> None:
        """`cases` are the scenario's, and `conditions` win over its own."""
        self._scenario, self._cases, self._next_case = scenario, cases, -1
        self._conditions = conditions if conditions.model_fields_set else None

    @property
    def most_actors(self) -> int:
        return self._scenario.most_actors

    def draw(
        self,
        rng: np.random.Generator,
        seed: int | None,
        find_route: Callable[[Site], Route | None] | None = None,
    ) -> Scene:
        """`find_route` is that of a simulator which may have roads of its own."""
        scenario, case = self._scenario, None
        if cases := self._cases:
            if seed is None:
                seed = self._next_case if self._next_case >= 0 else int(rng.integers(len(cases)))
            case, self._next_case = cases[seed % len(cases)], seed + 1
            scenario = scenario.of_case(case, rng)
        route = find_route(scenario.site()) if find_route else None
        scene = scenario.draw(rng, route, self._conditions, own_edges=bool(cases))
        return replace(scene, case=case) if case else scene
