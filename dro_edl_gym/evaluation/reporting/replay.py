"""The command that drives one episode again."""

import os
import shlex

from dro_edl_gym.evaluation.running.servers import CARLA, backend_of
from dro_edl_gym.evaluation.spec import Spec
from dro_edl_gym.evaluation.storage.results import Origin
from dro_edl_gym.evaluation.text import printable
from dro_edl_perception import InputError


def replay_command(origin: Origin, seed: int) -> str:
    """For a POSIX shell, in the folder in which the run was started."""
    env = origin.env
    if origin.backend == CARLA and not _names_carla(env):  # --server chose it.
        env = f"{env.rstrip(', ')},backend={CARLA}"
    options = _option("env", env), _option("controller", origin.controller)
    return f"dro-edl run {' '.join(options)} --seed {seed}"


def _names_carla(env: str) -> bool:
    try:
        return backend_of(Spec.parse(env)) == CARLA
    except InputError:
        return False


def _option(name: str, value: str) -> str:
    flag = f"--{name}=" if value.startswith("-") else f"-{name[0]} "
    return flag + _quoted(value)


def _quoted(text: str) -> str:
    r"""
    >>> print(_quoted("cvar,epsilon=0.95"), _quoted("my file.py:A"), _quoted("a\tb"))
    cvar,epsilon=0.95 'my file.py:A' $'a\011b'
    """
    if printable(text) == text:
        # zsh takes a word that starts with = for a command's name.
        return (
            f"'{text}'" if text.startswith("=") and shlex.quote(text) == text else shlex.quote(text)
        )
    try:
        content = os.fsencode(text)
    except UnicodeEncodeError:
        content = text.encode(errors="backslashreplace")
    spelt = (chr(b) if 32 <= b < 127 and chr(b) not in "'\\!" else f"\\{b:03o}" for b in content)
    return f"$'{''.join(spelt)}'"
