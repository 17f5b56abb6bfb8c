"""`--sweep KEY=VALUE,VALUE,...`: one controller for each value of an option."""

import re
from collections.abc import Sequence
from typing import Any

from dro_edl_controllers import Task
from dro_edl_gym import plugins
from dro_edl_gym.evaluation.spec import Spec
from dro_edl_perception import InputError


def swept(controllers: Sequence[str], sweep: str) -> tuple[str, ...]:
    """The controllers as if each value had been typed after them.

    One that sets the option itself, or has no such option, stays as it is.
    """
    if not re.fullmatch(r"[^=,]+=[^=,]+(,[^=,]+)+", sweep):
        raise InputError(
            f'--sweep: "{sweep}" is not an option with several values. Write it as eta=0.5,0.9.'
        )
    key, _, values = sweep.partition("=")
    settings = [f"{key.strip()}={value.strip()}" for value in values.split(",")]
    first, *_ = [Spec.parse(f"--sweep,{setting}").options for setting in settings]
    texts: list[str] = []
    for text in controllers:
        if _takes(Spec.parse(text), first):
            texts += [f"{text.rstrip(', ')},{setting}" for setting in settings]
        else:
            texts.append(text)
    if texts == list(controllers):
        raise InputError(
            f'--sweep: no controller has an option "{key.strip()}" left to set. Check its '
            "spelling, and leave it out of -c."
        )
    return tuple(texts)


def _takes(controller: Spec, option: dict[str, Any]) -> bool:
    (key,) = option
    if key in controller.options:
        return False
    factory = plugins.find_factory(controller.name)
    try:
        # A factory with **options shows which it knows only when it is called.
        plugins.build_controller(controller.name, factory, Task(), controller.options | option)
    except InputError as error:  # Any other complaint comes up again in the rehearsal.
        return f'"{key}" is not a known option' not in str(error)
    return True
