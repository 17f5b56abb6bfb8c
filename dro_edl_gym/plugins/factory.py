"""From a factory and its options to the controller, behind the shield if it is asked for."""

import inspect
import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial, wraps
from typing import Any

import gymnasium as gym

from dro_edl_controllers import BUILT_IN, Controller, Task
from dro_edl_controllers.registry import MpcFactory
from dro_edl_controllers.settings import brief
from dro_edl_controllers.shield import SHIELD_OPTIONS, Shielded
from dro_edl_gym.env.user_code import describe
from dro_edl_gym.plugins.loader import Factory, find_factory
from dro_edl_gym.plugins.policy_files import OnnxFactory, PolicyFactory
from dro_edl_gym.plugins.spec import typed
from dro_edl_gym.wrappers import stack
from dro_edl_perception import InputError, MissingExtraError
from dro_edl_perception.validation.errors import suggestion

_LABEL = "_dro_edl_label"


def _with_name_option(function: Factory) -> Factory:
    """Lets `name=` be an option too, once the first parameter has been given by position."""

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if arguments and "name" in keywords:
            keywords[_LABEL] = keywords.pop("name")
        return function(*arguments, **keywords)

    return call


@_with_name_option
def make_controller(name: str | os.PathLike[str], env: gym.Env[Any, Any], **options: Any) -> Any:
    """Build a controller for an environment.

    Args:
        name: A built-in name, an entry point of the group `dro_edl.controllers`,
            `package.module:Class`, `file.py:Class`, or the path of a saved policy (.zip or .onnx).
            A function may stand for the class.
        env: One DroEdl environment, which may be wrapped. A class with a parameter named `task`
            gets its `Task`.
        **options: Keyword arguments for the class. `shield=True` puts the controller behind the
            shield, which takes `eta`, `epsilon`, `keepout` and `solver`. `name` labels its
            episodes, unless the class has a parameter of that name.

    Returns:
        What the class returned, unless it is behind the shield. So `act` is the only method that it
            is sure to have.

    Raises:
        InputError: The name or an option is not valid, the class raised, a saved policy cannot
            read this environment's observation, or a wrapper changes what the actions or
            observations of a built-in controller or of the shield mean.
        MissingExtraError: A .zip is named without the `rl` extra.
    """
    if not isinstance(name, str | os.PathLike):
        raise InputError(
            f"name: {brief(name)} is no name or path. Give one, or call your class yourself."
        )
    name, task = os.fspath(name), task_of(env)
    options = {"name" if key == _LABEL else key: value for key, value in options.items()}
    factory = find_factory(name)
    controller = build_controller(name, factory, task, options)
    check_observations(name, factory, env)
    shielded = isinstance(controller, Shielded) and _could_drive(env)
    if shielded and (fault := stack.unfit_for_shield(env)):
        raise InputError(
            f"{name}: {fault}, so the shield cannot keep the car safe. Use "
            "Wrapper(ShieldWrapper(env)) instead, or pass env.unwrapped if that is what you study."
        )
    if _is_ours(factory) and _could_drive(env):
        _warn_of_wrappers(name, env)
    as_typed = ",".join([name, *(f"{key}={typed(value)}" for key, value in options.items())])
    with suppress(AttributeError, TypeError):  # One with __slots__ goes by its class.
        object.__setattr__(controller, _LABEL, given_label(name, factory, options) or as_typed)
    return controller


def task_of(env: gym.Env[Any, Any]) -> Task:
    """The `Task` of an environment, which may be wrapped."""
    task = getattr(getattr(env, "unwrapped", None), "task", None)
    if not isinstance(task, Task):
        raise InputError(
            f"{brief(env)} has no task to give a controller. Pass one environment from "
            'gym.make("DroEdl-...-v0"), not a vector of them.'
        )
    return task


def build_controller(
    name: str, factory: Factory, task: Task, options: Mapping[str, Any]
) -> Controller:
    """Build a controller from its factory, without an environment.

    Args:
        name: What error messages call the controller.
        factory: A class or function, as from `find_factory`.
        task: Passed to a factory that has a parameter of this name.
        options: Its other keyword arguments, and those of the shield as in `make_controller`.

    Returns:
        The controller, behind the shield if `options` asks for that.

    Raises:
        InputError: An option is unknown or missing, the factory raised, or its result has no `act`.
            The message is one line that starts with `name`.
    """
    own, shield_options = _split_options(name, factory, options)
    if label := given_label(name, factory, options):
        del own["name"]
    make = partial(_call, name, factory, _arguments(name, factory, task, own))
    if label and _parameters(factory)[1] and not _is_ours(factory):
        make = partial(_offering_name, make, options["name"])
    controller = make()
    if shield_options is not None:
        inner = controller if hasattr(controller, "reset") else _RebuiltOnReset(controller, make)
        controller = _call(name, partial(Shielded, inner, task), shield_options)
    return controller


def given_label(name: str, factory: Factory, options: Mapping[str, Any]) -> str:
    """The option `name`. Empty if there is none, or if it is a parameter of the factory's own."""
    if "name" not in options or has_option(factory, "name"):
        return ""
    label = options["name"]
    if type(label) not in (str, int, float) or not str(label).strip():
        raise InputError(f"{name}: name: {brief(label)} is no label. Give some text, in quotes.")
    return str(label).strip()


def label_of(controller: object) -> str:
    """What `make_controller` was asked for, or else the name of the controller's class."""
    return str(getattr(controller, "__dict__", {}).get(_LABEL, type(controller).__name__))


def has_option(factory: Factory, key: str) -> bool:
    """Whether the factory names this option. `**options` names none."""
    names = factory.option_names if isinstance(factory, MpcFactory) else _parameters(factory)[0]
    return key in names


def reset_controller(controller: object, seed: int) -> None:
    """Call `reset` if there is one, with the episode's seed if it has a parameter `seed`."""
    if hasattr(controller, "reset"):
        controller.reset(**{"seed": seed} if takes_seed(controller) else {})


def takes_seed(controller: object) -> bool:
    """Whether its `reset` has a parameter `seed`."""
    reset = getattr(controller, "reset", None)
    return callable(reset) and has_option(reset, "seed")


def check_observations(name: str, factory: Factory, env: gym.Env[Any, Any]) -> None:
    """Check ahead of the first step that a controller fits an environment and its wrappers.

    Args:
        name: What the error message calls the controller.
        factory: As from `find_factory`. A class or function of the user's passes.
        env: The environment that it is to drive in.

    Raises:
        InputError: A key is missing, or has another shape than in training, or a wrapper changes
            the scale of the actions or the observation's units.
    """
    space = env.observation_space
    if isinstance(space, gym.spaces.Dict) and isinstance(factory, PolicyFactory):
        try:
            factory.check({key: part.shape or () for key, part in space.items()})
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    if _is_ours(factory) or isinstance(factory, OnnxFactory):
        _refuse(name, _misread(env) if _could_drive(env) else "")
    elif isinstance(factory, PolicyFactory):  # It may have trained on such observations.
        _refuse(name, stack.changed_action_space(env))


def check_wrappers(name: str, controller: object, env: gym.Env[Any, Any]) -> None:
    """Refuse to let a controller of ours drive where wrappers change what its numbers mean."""
    module = type(controller).__module__
    if module.startswith("dro_edl_controllers."):
        _refuse(name, _misread(env))
    elif module.startswith("dro_edl_gym.plugins."):
        _refuse(name, stack.changed_action_space(env))


def _could_drive(env: gym.Env[Any, Any]) -> bool:
    """If not, `env` only gives the task, as to a learner's teacher, and `act` would refuse it."""
    return isinstance(env.observation_space, gym.spaces.Dict)


def _misread(env: gym.Env[Any, Any]) -> str:
    keys = stack.changed_keys(env, stack.PLANNING_KEYS)
    return keys or stack.changed_units(env) or stack.changed_action_space(env)


def _refuse(name: str, fault: str) -> None:
    if fault:
        raise InputError(
            f"{name}: {fault}, but this controller works with the environment's own. Leave out the "
            "wrapper, or write a controller that converts them."
        )


def _warn_of_wrappers(name: str, env: gym.Env[Any, Any]) -> None:
    """These may be meant, as in a study of robustness."""
    fault = stack.changed_actions(env) or stack.skipped_steps(env)
    if not fault:
        fault = " and ".join(f'a wrapper removes "{key}"' for key in stack.dropped_extras(env))
    if fault:
        warnings.warn(
            f"{name}: {fault}, which this controller does not allow for. If that is not meant, "
            "leave out the wrapper.",
            stacklevel=4,
        )


def _split_options(
    name: str, factory: Factory, options: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """The controller's options, and the shield's if there is to be one."""
    own = dict(options)
    switches = [own.pop(key) for key in options if key.casefold() == "shield"]
    if len(switches) > 1 or any(switch not in (True, False) for switch in switches):
        given = " and ".join(map(brief, switches))
        raise InputError(f"{name}: shield: {given} is not valid. Give true or false.")
    if not any(switches):
        return own, None
    shield_options = {key: value for key, value in own.items() if key.casefold() in SHIELD_OPTIONS}
    for key in shield_options:
        if not (has_option(factory, key) or has_option(factory, key.casefold())):
            del own[key]
    return own, shield_options


def _is_ours(factory: Factory) -> bool:
    return isinstance(factory, MpcFactory) or factory in BUILT_IN.values()


def _offering_name(make: "partial[Controller]", label: object) -> Controller:
    """A factory with `**options` may read `name` there, or pass it on to one that refuses it."""
    name, factory, arguments = make.args
    try:
        return _call(name, factory, {**arguments, "name": label})
    except InputError:
        return make()


def _parameters(factory: Factory) -> tuple[dict[str, inspect.Parameter], bool]:
    """Those that can be given by name, and whether any other name will do too."""
    try:
        parameters = inspect.signature(factory).parameters.values()
    except ValueError:  # Compiled code need not tell its parameters.
        return {}, True
    named = {p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    return named, any(p.kind is p.VAR_KEYWORD for p in parameters)


def _arguments(
    name: str, factory: Factory, task: Task, options: Mapping[str, Any]
) -> dict[str, Any]:
    if "task" in options:
        raise InputError(f'{name}: "task" comes from the environment. Leave that option out.')
    named, takes_any = _parameters(factory)
    arguments = {**options, "task": task} if named.pop("task", None) else dict(options)
    for key in options:
        if key not in named and not takes_any:
            remedy = suggestion(key, [*named, "shield", "name"])
            if key.casefold() in SHIELD_OPTIONS:
                remedy = "It is the shield's: add shield=true."
            raise InputError(f'{name}: "{key}" is not a known option. {remedy}')
    for key, parameter in named.items():
        if parameter.default is parameter.empty and key not in options:
            raise InputError(f'{name}: the option "{key}" is missing. Give it as {key}=VALUE.')
    return arguments


def _call(name: str, factory: Factory, arguments: Mapping[str, Any]) -> Controller:
    try:
        controller = factory(**arguments)
    except MissingExtraError:
        raise
    except InputError as error:
        named = str(error).casefold().startswith(f"{name.casefold()}:")
        raise InputError(str(error) if named else f"{name}: {error}") from error
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{name}: making it raised {describe(error)}. Check that code and the options."
        ) from error
    if not callable(getattr(controller, "act", None)):
        raise InputError(
            f"{name}: {type(controller).__name__} is not a controller. Give it a method "
            "act(self, obs) that returns acceleration and steering."
        )
    built: Controller = controller
    return built


class _RebuiltOnReset:
    """A controller with no `reset` is made anew for each episode, behind the shield as without."""

    def __init__(self, controller: Controller, make: Callable[[], Controller]) -> None:
        self._controller, self._make = controller, make

    @property
    def diagnostics(self) -> object:
        return getattr(self._controller, "diagnostics", None)

    def reset(self) -> None:
        self._controller = self._make()

    def act(self, obs: Mapping[str, Any]) -> Any:
        return self._controller.act(obs)
