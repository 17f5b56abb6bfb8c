"""A stand-in for a CARLA 0.9.16 server, with the embedded simulator behind it.

It speaks the RPC and streaming protocols on 127.0.0.1, in a process of its own. It shares no
conversion with the backend, and knows nothing of it.
"""

import os
import socket
import subprocess
import sys
from pathlib import Path

import msgpack

HOST = "127.0.0.1"


class StandIn:
    """Starts one. `opendrive` is a folder of towns to serve in place of its own."""

    def __init__(self, opendrive=None):
        self.process = subprocess.Popen(
            [sys.executable, "-m", "standin", *([str(opendrive)] if opendrive else [])],
            cwd=Path(__file__).parents[1],
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self.port = int(self.process.stdout.readline())
        self.address = {"host": HOST, "port": self.port}
        self._socket = socket.create_connection((HOST, self.port), timeout=120)
        self._answers = msgpack.Unpacker(strict_map_key=False)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._socket.close()
        self.process.kill()
        self.process.communicate()

    def behave(self, **behaviour):
        """Set fields of `world.Behaviour`. All others return to their defaults."""
        self._call("standin_behave", behaviour)

    def state(self):
        """Its town, settings, open sockets, actors and so on, in CARLA's own conventions."""
        return self._call("standin_state")

    def park(self, name, x, y, yaw):
        """Put another client's actor on the ground, and return its id."""
        return self._call("standin_park", name, x, y, yaw)

    def tick(self):
        """As another client would."""
        self._call("tick_cue")

    def restart(self):
        """Begin a new episode, as a server that has just started."""
        self._call("standin_restart")

    def _call(self, name, *arguments):
        self._socket.sendall(msgpack.packb([0, 0, name, [[False], *arguments]]))
        while (answer := next(self._answers, None)) is None:
            data = self._socket.recv(1 << 16)
            assert data, "the stand-in has died"
            self._answers.feed(data)
        [[_, value]] = answer[3]
        return value
