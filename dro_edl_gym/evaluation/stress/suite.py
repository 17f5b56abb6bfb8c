"""The suite that an environment names: its file, its hash, and the seeds of its two sizes."""

import hashlib
import json
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dro_edl_gym.evaluation.pair import Pair
from dro_edl_gym.plugins.spec import Spec
from dro_edl_gym.scenarios.loading import load_scenario
from dro_edl_gym.scenarios.schema import MAX_FILE_BYTES
from dro_edl_gym.world.scene import Case
from dro_edl_perception import InputError
from dro_edl_perception.validation.files import read_text, user_path

STRESS = "DroEdl-Stress-v0"
FIRST_SEED = 4420
"""Where the reported episodes begin. Nothing was developed or tuned on the 1,000 from here on."""


def env_keywords(env: str) -> dict[str, Any]:
    """The id's registered keywords, overridden by those that are typed after it."""
    return Pair(Spec.parse(env), Spec("", "", {})).env_keywords()


def suite_file(env: str) -> Path:
    """The scenario file of an environment as it is typed."""
    given = env_keywords(env).get("scenario")
    if not isinstance(given, str | Path):
        raise InputError(f"{env}: it names no suite. Add scenario=FILE.toml.")
    return user_path(given)


def suite_cases(env: str) -> tuple[Case, ...]:
    """Seed s has number s modulo their count."""
    if not (cases := load_scenario(suite_file(env)).cases):
        raise InputError(
            f"{env}: its scenario file is no suite. Give that [severities], or variants with a "
            "family; or run it with dro-edl bench."
        )
    return cases


def suite_hash(file: Path) -> str:
    """The SHA-256 of its keys and values, without comments, descriptions and layout."""
    content = _undescribed(tomllib.loads(read_text(file, MAX_FILE_BYTES)))
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def quick_size(cases: Sequence[Case], seed: int) -> int:
    """The fewest seeds from `seed` on that have each family, and each condition at each level."""
    families = {case.family for case in cases}
    levels = {(case.condition, case.severity) for case in cases}
    count = 0
    while families or levels:
        case = cases[(seed + count) % len(cases)]
        families.discard(case.family)
        levels.discard((case.condition, case.severity))
        count += 1
    return count


def _undescribed(value: object) -> object:
    if isinstance(value, dict):
        return {
            key: _undescribed(each)
            for key, each in value.items()
            if not (key == "description" and isinstance(each, str))
        }
    return list(map(_undescribed, value)) if isinstance(value, list) else value
