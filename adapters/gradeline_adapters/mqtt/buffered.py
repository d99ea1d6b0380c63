"""A paho client that reads and writes its socket in bulk.

Paho makes five system calls for a message and its acknowledgement. Each gives up the interpreter lock, and while
detection runs, getting it back takes up to 5 ms.
"""

import ssl
from typing import Any

from paho.mqtt.client import Client

_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)
_CHUNK = 1 << 18


class BufferedSocket:
    def __init__(self, socket: Any) -> None:
        self._socket = socket
        self._incoming, self._position, self._outgoing = b"", 0, bytearray()

    def fill(self) -> None:
        """Takes what has arrived. The former contents must have been used up."""
        try:
            data = self._socket.recv(_CHUNK)
        except _WOULD_BLOCK:
            return
        if not data:
            raise ConnectionResetError("the broker closed the connection")
        self._incoming, self._position = data, 0

    def flush(self) -> None:
        try:
            while self._outgoing:
                del self._outgoing[: self._socket.send(self._outgoing)]
        except _WOULD_BLOCK:
            pass

    def pending(self) -> int:
        return len(self._incoming) - self._position

    def recv(self, size: int) -> bytes:
        data = self._incoming[self._position : self._position + size]
        if not data:
            raise BlockingIOError
        self._position += len(data)
        return data

    def send(self, data: bytes) -> int:
        self._outgoing += data
        return len(data)

    def close(self) -> None:
        try:
            self.flush()
        except OSError:
            pass
        finally:
            self._incoming, self._position = b"", 0
            self._socket.close()

    def fileno(self) -> int:
        return int(self._socket.fileno())

    def setblocking(self, flag: bool) -> None:
        self._socket.setblocking(flag)


class BufferedClient(Client):
    buffer: BufferedSocket

    def _create_socket(self) -> Any:
        self.buffer = BufferedSocket(super()._create_socket())
        return self.buffer
