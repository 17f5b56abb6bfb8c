"""What other wrappers do to the actions, steps and observations that pass through them.

Spaces and Gymnasium's own classes tell much of it. A wrapper with a method `action` or
`observation` is tried out on a copy. What any other does shows only in an episode.
"""

import io
import pickle
import random
from collections.abc import Iterator, Mapping, Set
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from dro_edl_controllers.observation import EXTRA_KEYS
from dro_edl_controllers.settings import brief
from dro_edl_perception import InputError

if TYPE_CHECKING:
    from dro_edl_gym.env.driving import Latest

Env = gym.Env[Any, Any]
Wrapper = gym.Wrapper[Any, Any, Any, Any]

PLANNING_KEYS = frozenset(
    ("ego", "steering", "last_action", "reference", "corridor", "obstacles", "obstacle_mask")
)
"""The keys that the shield and the built-in controllers cannot do without."""
MAX_ACTION_NOISE = 0.4
"""An action that changes by more is another action, and no longer a disturbed one."""
_MAX_ACTION_BIAS = 0.05  # for a change that is the same each time
_MAX_STATE_NOISE = 10.0  # [m], [rad] and [m/s]; more is another frame or unit
_FAR_OUT, _FAST = 1000.0, 20.0  # [m], [m/s] at which another frame or unit stands out from noise
_TRIAL_ACTIONS = np.array([[1, -1], [-1, 1], [0, 0], [-1, -1], [1, 1], [0, 0]], np.float32)


def layers(env: Env) -> Iterator[Wrapper]:
    """The wrappers, from the outside in."""
    while isinstance(env, gym.Wrapper):
        yield env
        env = env.env


def latest(env: Env) -> "Latest | None":
    """The last step as the environment itself took it. None if no wrapper can have changed it."""
    read = getattr(env.unwrapped, "latest", None)
    return read() if read and isinstance(env, gym.Wrapper) else None


def require_single(env: object, reader: str) -> None:
    """Refuse a vector of environments, or anything else that is not one."""
    if not isinstance(env, gym.Env):
        raise InputError(
            f"{reader}: {brief(env)} is not one environment. Pass one from gym.make. For a vector, "
            "wrap each of them, as in gym.make_vec(ID, N, wrappers=[Wrapper])."
        )


def changed_keys(env: Env, keys: Set[str]) -> str:
    """Which wrapper removes or reshapes one of `keys`. Empty if none does, as for those below.

    The number of rows is free.
    """
    own = env.unwrapped.observation_space

    def keeps(space: spaces.Space[Any]) -> bool:
        return (
            isinstance(space, spaces.Dict)
            and isinstance(own, spaces.Dict)
            and all(key in space.spaces and _form(space[key]) == _form(own[key]) for key in keys)
        )

    if keeps(env.observation_space):
        return ""
    culprits = [each for each in layers(env) if not keeps(each.observation_space)]
    return f"{_name(culprits[-1])} changes the observation's form" if culprits else ""


def dropped_extras(env: Env) -> list[str]:
    """The keys that a wrapper has removed, and that then count as zeros."""
    seen, own = (getattr(each.observation_space, "spaces", {}) for each in (env, env.unwrapped))
    return [key for key in EXTRA_KEYS if key in own and key not in seen]


def changed_units(env: Env) -> str:
    """Which wrapper gives places or speeds in another frame or unit."""
    for wrapper in layers(env):
        if isinstance(wrapper, gym.ObservationWrapper) and _moves_places(wrapper):
            return f"{_name(wrapper)} changes the observation's frame or units"
    return ""


def changed_action_space(env: Env) -> str:
    """Which wrapper takes actions on another scale. `ClipAction` only widens the bounds."""
    for wrapper in layers(env):
        outer, inner = wrapper.action_space, wrapper.env.action_space
        if not (outer == inner or _same_scale(outer)):
            return f"{_name(wrapper)} takes actions in {outer}"
    return ""


def changed_actions(env: Env) -> str:
    """Which wrapper passes on another action than it was given."""
    if found := changed_action_space(env):
        return found
    for wrapper in layers(env):
        if isinstance(wrapper, gym.wrappers.StickyAction):
            if wrapper.repeat_action_probability:
                return f"{_name(wrapper)} repeats earlier actions"
        elif isinstance(wrapper, gym.ActionWrapper) and _alters_actions(wrapper):
            return f"{_name(wrapper)} changes the actions"
    return ""


def skipped_steps(env: Env) -> str:
    """Which wrapper takes several steps for one."""
    repeat = getattr(gym.wrappers, "RepeatAction", ())  # Older Gymnasiums lack it.
    for wrapper in layers(env):
        if isinstance(wrapper, gym.wrappers.MaxAndSkipObservation) or (
            isinstance(wrapper, repeat) and vars(wrapper)["num_repeats"] > 1
        ):
            return f"{_name(wrapper)} takes several steps for each action"
    return ""


def unfit_for_shield(env: Env) -> str:
    """Which wrapper keeps a shield from seeing each step as it is and deciding its action."""
    for wrapper in layers(env):
        if isinstance(wrapper, gym.wrappers.DelayObservation) and wrapper.delay:
            return f"{_name(wrapper)} delays the ego's own state, which latency= would not"
    return (
        changed_keys(env, PLANNING_KEYS)
        or changed_units(env)
        or changed_actions(env)
        or skipped_steps(env)
    )


def displaced(own: Mapping[str, Any], seen: Any, metres: float = _MAX_STATE_NOISE) -> bool:
    """Whether `seen` has the ego or the route further from `own` than noise would put them."""
    if not (isinstance(seen, Mapping) and {"ego", "reference"} <= seen.keys()):
        return True
    ego, reference = np.asarray(seen["ego"]), np.asarray(seen["reference"])
    if ego.shape != (4,) or reference.shape[1:] != (4,):
        return True
    rows = len(reference) if reference.shape == own["reference"].shape else 1
    errors = np.abs(np.vstack([ego - own["ego"], reference[:rows] - own["reference"][:rows]]))
    return bool(errors[:, :2].max() > metres or errors[:, 2:].max() > _MAX_STATE_NOISE)


def _name(wrapper: Wrapper) -> str:
    return type(wrapper).__name__


def _form(space: spaces.Space[Any]) -> tuple[int, tuple[int, ...]]:
    shape = space.shape or ()
    return len(shape), shape[1:]


def _same_scale(space: spaces.Space[Any]) -> bool:
    if not (isinstance(space, spaces.Box) and space.shape == (2,) and space.dtype.kind == "f"):
        return False
    return bool(np.isin(space.low, (-1, -np.inf)).all() and np.isin(space.high, (1, np.inf)).all())


def _alters_actions(wrapper: Wrapper) -> bool:
    results = _tried(wrapper, "action", list(np.tile(_TRIAL_ACTIONS, (2, 1))))
    if results is None or any(np.shape(each) != (2,) for each in results):
        return False
    applied = np.clip([np.asarray(each, float) for each in results], -1, 1).reshape(2, -1, 2)
    allowed = _MAX_ACTION_BIAS if np.array_equal(*applied) else MAX_ACTION_NOISE
    return bool(np.abs(applied - _TRIAL_ACTIONS).max() > allowed)


def _moves_places(wrapper: Wrapper) -> bool:
    space = wrapper.env.observation_space
    if changed_keys(wrapper, PLANNING_KEYS) or not isinstance(space, spaces.Dict):
        return False  # That is for `changed_keys` to tell.
    own = {key: np.ones(box.shape or (), box.dtype) for key, box in space.items()}
    for key in ("ego", "reference", "obstacles"):
        own[key][..., :4] = _FAR_OUT, _FAR_OUT, 1, _FAST
    results = _tried(wrapper, "observation", [{key: own[key].copy() for key in own}])
    if results is None:
        return False
    (seen,) = results
    if isinstance(seen, Mapping) and not np.any(np.asarray(seen.get("reference", 1))):
        return False  # A delay gives zeros at first.
    if displaced(own, seen, _FAR_OUT / 4) or not seen.keys() >= PLANNING_KEYS:
        return True
    places = np.asarray(seen["obstacles"])[np.flatnonzero(seen["obstacle_mask"]), :2]
    return bool(len(places) and np.abs(places - _FAR_OUT).max(axis=1).min() > _FAR_OUT / 4)


def _tried(wrapper: Wrapper, method: str, arguments: list[Any]) -> list[Any] | None:
    """What a copy's method gives for each argument. None if that takes a running episode."""
    states = np.random.get_state(), random.getstate()  # noqa: NPY002
    try:
        function = getattr(_detached(wrapper), method)
        return [function(each) for each in arguments]
    except Exception:  # A user's code may raise anything.
        return None
    finally:
        np.random.set_state(states[0])  # noqa: NPY002
        random.setstate(states[1])


def _detached(wrapper: Wrapper) -> Any:
    """A copy, with copies of its lambdas' variables too, round an environment that cannot step."""
    import cloudpickle

    inner: Any = gym.Env()
    inner.action_space = wrapper.env.action_space
    inner.observation_space = wrapper.env.observation_space
    inner.task = getattr(wrapper.unwrapped, "task", None)
    inner.np_random = np.random.default_rng(0)
    shared: list[object] = []

    class Saver(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, part: object) -> int | None:
            if part is wrapper or not isinstance(part, type | gym.Env | spaces.Space):
                return None
            shared.append(inner if isinstance(part, gym.Env) else part)
            return len(shared) - 1

    class Loader(pickle.Unpickler):
        def persistent_load(self, index: int) -> object:
            return shared[index]

    Saver(file := io.BytesIO()).dump(wrapper)
    return Loader(io.BytesIO(file.getvalue())).load()
