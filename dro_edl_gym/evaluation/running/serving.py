"""The inside of a worker's process.

Pickles come in on standard input: a `Setup`, then jobs. Each result goes out on standard output
as one line that starts with `RESULT`. Any other line there is Python's own account of a crash or
a hang, which it can give even from inside compiled code. The end of the input dismisses the worker.
"""

import base64
import faulthandler
import os
import pickle
import queue
import sys
import threading
import time
from contextlib import suppress
from typing import BinaryIO

from dro_edl_gym.evaluation.running.worker import Job, Worker

RESULT = b"result "
BUILD_SECONDS = 600.0
"""For making an environment and a controller, unless an episode may take longer still."""
CLOSE_SECONDS = 20.0
"""For closing an environment, which on CARLA takes our actors off the server."""
_STEP_SECONDS = 2.0


def serve() -> None:
    orders, answers = _take_standard_streams()
    faulthandler.enable(answers, all_threads=False)
    try:
        setup = pickle.load(orders)
    except (EOFError, pickle.UnpicklingError):
        return
    worker = Worker(setup)
    jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
    closing = threading.Lock()
    threading.Thread(target=_listen, args=(orders, jobs, worker, closing), daemon=True).start()

    def allow(seconds: float) -> None:
        faulthandler.dump_traceback_later(seconds, file=answers)

    while (job := jobs.get()) is not None:
        allow(max(setup.episode_timeout, BUILD_SECONDS))
        result = worker.run(job, on_built=lambda: allow(setup.episode_timeout))
        faulthandler.cancel_dump_traceback_later()
        with suppress(OSError):  # The parent is gone.
            line = b"\n" + RESULT + base64.b64encode(pickle.dumps(result)) + b"\n"
            answers.write(line)
            answers.flush()
    with closing:
        worker.close()


def _listen(
    orders: BinaryIO, jobs: "queue.SimpleQueue[Job | None]", worker: Worker, closing: threading.Lock
) -> None:
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            jobs.put(pickle.load(orders))
    worker.dismissed = True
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
    orders, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return orders, answers
