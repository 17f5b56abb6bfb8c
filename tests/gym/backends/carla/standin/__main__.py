"""Prints its port, and serves until its standard input closes."""

import os
import socket
import sys
import threading
import time
import traceback
from contextlib import suppress
from pathlib import Path

import msgpack
import numba  # noqa: F401 - Importing it in the first tick would use up a short timeout.

from dro_edl_gym.backends.embedded import vehicle
from standin import HOST, towns
from standin.calls import Calls, RefusedError
from standin.streams import Streams
from standin.world import World

vehicle.integrate = vehicle.integrate.py_func  # Compiling it would too.
FREE_RUNNING_STEP = 0.05  # [s]
VOID = ("load_new_episode", "set_actor_simulate_physics", "enable_environment_objects")


def listen(serve):
    listener = socket.create_server((HOST, 0))

    def accept():
        while True:
            connection, _ = listener.accept()
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=attend, args=(connection,), daemon=True).start()

    def attend(connection):
        world.sockets.add(connection)
        with connection, suppress(OSError):
            serve(connection)
        world.sockets.discard(connection)

    threading.Thread(target=accept, daemon=True).start()
    return listener.getsockname()[1]


def answer_calls(connection):
    requests = msgpack.Unpacker()
    while data := connection.recv(1 << 16):
        requests.feed(data)
        for _, number, name, ([no_reply], *arguments) in requests:
            with lock:
                error, result = answer(name, arguments)
                if not no_reply:
                    connection.sendall(msgpack.packb([1, number, error, result]))
                # As on the real server, the answer comes first and the frame's data afterwards.
                if name == "tick_cue":
                    world.tick(world.step or FREE_RUNNING_STEP)


def answer(name, arguments):
    if not hasattr(calls, name):
        return f"rpclib: server could not find function '{name}'", None
    try:
        value = getattr(calls, name)(*arguments)
    except RefusedError as refusal:
        return None, [[name in VOID or 0, [str(refusal)]]]
    return None, value if name == "apply_batch" else [[False]] if name in VOID else [[1, value]]


def run_freely():
    while True:
        time.sleep(FREE_RUNNING_STEP)
        with lock:
            if not world.synchronous:
                world.tick(world.step or FREE_RUNNING_STEP)


def crash(failure):
    traceback.print_exception(failure.exc_value)
    os._exit(1)


threading.excepthook = crash
lock = threading.Lock()
streams = Streams()
world = World(towns.read(Path(sys.argv[1])) if sys.argv[1:] else towns.OWN, streams)
calls = Calls(world)
streams.port = listen(streams.subscribe)
print(listen(answer_calls), flush=True)
threading.Thread(target=run_freely, daemon=True).start()
sys.stdin.read()
os._exit(0)
