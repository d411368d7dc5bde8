"""Where a solve's text goes: ``tee``, a log file, and the package's logger."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from pyomo.common.tee import TeeStream, capture_output

from pyomo_rcf.errors import RCFError

logger = logging.getLogger("pyomo_rcf")


class Log:
    """Our lines go to every stream. The backend's own log goes to the screen and to the files."""

    def __init__(self, tee: Sequence[Any] = ()) -> None:
        self._streams = list(tee)
        self.for_backend = [stream for stream in tee if stream is sys.stdout]

    @contextmanager
    def copied_to(self, path: Any, mode: str) -> Iterator[None]:
        try:
            file = open(path, mode, encoding="utf-8", errors="replace")  # noqa: SIM115
        except (OSError, TypeError, ValueError) as error:
            raise RCFError(
                f"The log file {path!r} cannot be written: {error}. Choose a file in a folder "
                "that exists and that you may write to."
            ) from error
        with file:
            self._streams.append(file)
            self.for_backend.append(file)
            yield

    def say(self, line: str) -> None:
        logger.info("rcf: %s", line)
        _write(self._streams, line + "\n")

    def write_for_backend(self, text: str) -> None:
        _write(self.for_backend, text)

    def catching_stdout(self) -> AbstractContextManager[Any]:
        """For a backend that can only print."""
        if all(stream is sys.stdout for stream in self.for_backend):
            return nullcontext()
        return capture_output(TeeStream(*self.for_backend))


def _write(streams: list[Any], text: str) -> None:
    for stream in streams:
        stream.write(text)
        stream.flush()
