"""The streaming side: who has subscribed to what, and the framing of a message."""

import struct
import threading
from contextlib import suppress

WORLD_STREAM = 1
COLLISION, LIDAR, CAMERA, WORLD_STATE = 0, 11, 13, 17


class Streams:
    def __init__(self):
        self.port = 0
        self._subscribers = {}
        self._writing = threading.Lock()

    def token(self, stream):
        return struct.pack("<IHBB16x", stream, self.port, 1, 0)

    def subscribe(self, connection):
        """Returns when the client hangs up."""
        if len(request := connection.recv(4)) < 4:
            return
        self._subscribers[connection] = int.from_bytes(request, "little")
        try:
            connection.recv(1)
        finally:
            del self._subscribers[connection]

    def listeners(self, stream):
        return [each for each, wanted in list(self._subscribers.items()) if wanted == stream]

    def send(self, stream, kind, frame, seconds, pose, payload, delay=0.0):
        head = struct.pack("<IQQd6f", 48 + len(payload), kind, frame, seconds, *pose)
        if delay:
            threading.Timer(delay, self._write, (stream, head + payload)).start()
        else:
            self._write(stream, head + payload)

    def _write(self, stream, message):
        with self._writing:
            for connection in self.listeners(stream):
                with suppress(OSError):
                    connection.sendall(message)
