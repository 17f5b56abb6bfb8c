"""Keeps Ultralytics offline, and away from the user's settings."""

import importlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np

from dro_edl_perception.validation.errors import require_extra

_SWITCHES = {
    "YOLO_OFFLINE": "true",
    "YOLO_AUTOINSTALL": "false",
    "YOLO_VERBOSE": "false",
    "OMP_NUM_THREADS": "1",
}


@contextmanager
def ultralytics_offline() -> Iterator[None]:
    """Import Ultralytics, and load its models, only within this.

    Left alone, it probes the network, sends analytics and crash reports, installs packages and
    writes a settings file. It can still download weights that it is asked for by name.
    """
    require_extra("train", "torch", "ultralytics")
    switches = {**_SWITCHES, "YOLO_CONFIG_DIR": _settings_folder().name}
    before = {name: os.environ.get(name) for name in switches}
    # Torch must take its number of threads from the user's environment.
    importlib.import_module("torch")
    os.environ.update(switches)
    try:
        with np.printoptions():  # Importing it changes them.
            importlib.import_module("ultralytics")
        # Ultralytics reads the switches once, and the user's program may have imported it first.
        importlib.import_module("ultralytics.utils.events").events.enabled = False
        vars(importlib.import_module("ultralytics.utils.checks")).update(AUTOINSTALL=False)
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@cache
def _settings_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="dro-edl-", ignore_cleanup_errors=True)
