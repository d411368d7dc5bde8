"""Messages between two processes of ours, over a pair of pipes."""

from __future__ import annotations

import pickle
import threading
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any

# The last message from a process that has ended.
CLOSED = "closed"


class Channel:
    """A thread puts what arrives into the inbox, as ``(channel, kind, content)``."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes], inbox: SimpleQueue[Any]) -> None:
        self._incoming, self._outgoing, self._inbox = incoming, outgoing, inbox
        self._reader = threading.Thread(target=self._read, name="pyomo-rcf", daemon=True)
        self._reader.start()

    def send(self, kind: str, content: Any = None) -> None:
        # The reader reports a process that has ended.
        with suppress(OSError):
            self._outgoing.write(pickle.dumps((kind, content), pickle.HIGHEST_PROTOCOL))
            self._outgoing.flush()

    def close(self) -> None:
        """Once the other process has ended."""
        self._reader.join()
        for pipe in self._incoming, self._outgoing:
            with suppress(OSError):
                pipe.close()

    def _read(self) -> None:
        with suppress(Exception):
            while True:
                self._inbox.put((self, *pickle.load(self._incoming)))
        self._inbox.put((self, CLOSED, None))
