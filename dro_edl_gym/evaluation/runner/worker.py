"""The inside of a worker process: it runs episodes, and turns any failure into a result.

Pickles come in on standard input: a `Setup`, then jobs. Each result goes out on standard output as
one line that starts with `RESULT`. Any other line there is `faulthandler`'s stack dump after a
crash or a hang, which works even inside compiled code. The end of the input stops the worker.
"""

import base64
import faulthandler
import os
import pickle
import queue
import random
import sys
import threading
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO, NamedTuple, Self

import gymnasium as gym
import numpy as np

from dro_edl_controllers import Controller, Diagnostics
from dro_edl_gym.backends.protocol import SceneError
from dro_edl_gym.env.user_code import is_fault_error
from dro_edl_gym.evaluation.episode import Episode, case_fields, run_episode
from dro_edl_gym.evaluation.pair import Pair
from dro_edl_gym.evaluation.recording import CameraRecorder, Trace, TraceRecorder
from dro_edl_gym.plugins import describe
from dro_edl_perception import InputError

RESULT = b"result "
BUILD_SECONDS = 600.0
"""For making an environment and a controller, unless an episode may take longer still."""
CLOSE_SECONDS = 20.0
"""For closing an environment, which on CARLA takes our actors off the server."""
_STEP_SECONDS = 2.0
_SCENES_TRIED = 10


@dataclass(frozen=True)
class Setup:
    """What a worker is told once. The pairs' files may be megabytes."""

    pairs: Sequence[Pair]
    episode_timeout: float
    """Wall-clock seconds."""
    keywords: Mapping[str, Any] = field(default_factory=dict)
    """For every environment: those of this worker's server."""


class Job(NamedTuple):
    """One episode to run."""

    pair: int
    """An index into the setup's pairs."""
    seed: int
    probe: bool = False
    """Only reset the environment, to see whether its server works."""


@dataclass(frozen=True)
class Result:
    """A job's episode, with its trace or the traceback of its error."""

    job: Job
    episode: Episode
    trace: Trace | None = None
    traceback: str = ""

    @classmethod
    def failed(cls, job: Job, message: str, traceback: str = "", **case: Any) -> Self:
        return cls(
            job, Episode(seed=job.seed, outcome="error", message=message, **case), None, traceback
        )


class StoppedError(Exception):
    """Nothing is left to run the remaining jobs on. The message gives the place and the cause."""


class Worker:
    """Keeps the last pair's environment and controller, since jobs come pair by pair.

    A result depends on its job alone, never on those that this worker ran before.
    """

    def __init__(self, setup: Setup) -> None:
        self.stopped = False
        """Once another thread sets this, the episode under way ends at its next step."""
        self._setup = setup
        self._pair: int | None = None
        self._env: gym.Env[Any, Any] | None = None
        self._controller: Controller | None = None

    def run(self, job: Job, on_built: Callable[[], None] = lambda: None) -> Result:
        driving = None
        try:
            env = self._environment(job.pair)
            if job.probe:
                try_reset(env, job.seed)
                return Result(job, Episode(seed=job.seed, outcome="success"))
            pair = self._setup.pairs[job.pair]
            self._controller = ready_controller(pair, job.seed, env, self._controller)
            on_built()
            driving = env
            return self._drive(job, env, self._controller)
        except BaseException as error:  # A worker ignores Ctrl-C, so all are the episode's own.
            self._pair = None  # Either may be left in any state, so both are built anew.
            case = case_fields(error.case) if isinstance(error, SceneError) else _case(driving)
            return Result.failed(job, describe(error), traceback.format_exc(), **case)

    def close(self) -> None:
        env, self._pair, self._env, self._controller = self._env, None, None, None
        if env is not None:
            with suppress(Exception):  # Its server may be gone, which is not the next job's fault.
                env.close()

    def _environment(self, pair: int) -> gym.Env[Any, Any]:
        if self._env is None or pair != self._pair:
            self.close()
            self._pair, self._env = pair, ready_env(self._setup.pairs[pair], **self._setup.keywords)
        return self._env

    def _drive(self, job: Job, env: gym.Env[Any, Any], controller: Controller) -> Result:
        recorder = TraceRecorder(env)
        camera = CameraRecorder(env) if self._setup.pairs[job.pair].camera else None

        def on_step(obs: Mapping[str, Any], diagnostics: Diagnostics | None) -> None:
            if self.stopped:
                raise KeyboardInterrupt
            recorder(obs, diagnostics)
            if camera:
                camera(obs, diagnostics)

        episode = run_episode(env, controller, job.seed, watch=on_step)
        images = camera.images() if camera and episode.outcome != "success" else []
        return Result(job, episode, replace(recorder.trace(), camera=images))


def try_reset(env: gym.Env[Any, Any], seed: int) -> None:
    """Reset to see that an environment works.

    A user's fault that fails costs only its episode. So does a scene that the simulator cannot set
    up, unless the next seeds' are no better.
    """
    refusals = []
    for each in range(seed, seed + _SCENES_TRIED):
        try:
            env.reset(seed=each)
        except SceneError as error:
            refusals.append(error)
            continue
        except InputError as error:
            if not is_fault_error(error):
                raise
        return
    raise refusals[0]


def _case(env: gym.Env[Any, Any] | None) -> dict[str, Any]:
    """Where in its suite an episode failed, if its reset got as far as a scene."""
    with suppress(gym.error.ResetNeeded, AttributeError):
        if env is not None:
            return case_fields(env.get_wrapper_attr("scene").case)
    return {}


def ready_env(pair: Pair, **keywords: Any) -> gym.Env[Any, Any]:
    """An environment whose plug-ins are the same in every process, even if they start at random."""
    seed_global_generators(0)
    return pair.make_env(**keywords)


def ready_controller(
    pair: Pair, seed: int, env: gym.Env[Any, Any], used: Controller | None = None
) -> Controller:
    """A controller for the episode `seed` that carries nothing over from earlier ones.

    `used` serves again if it has `reset`. The global random generators are seeded too.
    """
    if used is None:
        # Which job builds it depends on the number of workers, so that job's seed must not matter.
        seed_global_generators(0)
        used = pair.make_controller(env)
    seed_global_generators(seed)
    return used if hasattr(used, "reset") else pair.make_controller(env)


def seed_global_generators(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


def serve() -> None:
    """The worker process's main loop."""
    requests, replies = _take_standard_streams()
    faulthandler.enable(replies, all_threads=False)
    try:
        setup = pickle.load(requests)
    except (EOFError, pickle.UnpicklingError):
        return
    worker = Worker(setup)
    jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
    closing = threading.Lock()
    threading.Thread(target=_listen, args=(requests, jobs, worker, closing), daemon=True).start()

    def set_deadline(seconds: float) -> None:
        faulthandler.dump_traceback_later(seconds, file=replies)

    while (job := jobs.get()) is not None:
        set_deadline(max(setup.episode_timeout, BUILD_SECONDS))
        result = worker.run(job, on_built=lambda: set_deadline(setup.episode_timeout))
        faulthandler.cancel_dump_traceback_later()
        with suppress(OSError):  # The parent is gone.
            line = b"\n" + RESULT + base64.b64encode(pickle.dumps(result)) + b"\n"
            replies.write(line)
            replies.flush()
    with closing:
        worker.close()


def _listen(
    requests: BinaryIO,
    jobs: "queue.SimpleQueue[Job | None]",
    worker: Worker,
    closing: threading.Lock,
) -> None:
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            jobs.put(pickle.load(requests))
    worker.stopped = True
    jobs.put(None)
    # A parent that was killed cannot end a worker whose controller never returns.
    deadline = threading.Timer(CLOSE_SECONDS, os._exit, [1])
    deadline.daemon = True
    deadline.start()
    time.sleep(_STEP_SECONDS)
    with closing:
        worker.close()
        os._exit(0)


def _take_standard_streams() -> tuple[BinaryIO, BinaryIO]:
    """A controller then reads no input, and what it prints goes to standard error."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return requests, replies
