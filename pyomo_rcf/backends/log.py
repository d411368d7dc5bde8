"""Where a solve's text goes: ``tee``, a log file, and the package's logger."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any

from pyomo.common.tee import TeeStream, capture_output

from pyomo_rcf.errors import RCFError

logger = logging.getLogger("pyomo_rcf")

_BAD_PATH = OSError, TypeError, ValueError


class Log:
    """Our lines and the backend's own log go to every stream and file."""

    def __init__(self, tee: Sequence[Any] = ()) -> None:
        self._streams, self.said = list(tee), ""
        self.for_backend = list(tee)
        # A log that the backend writes by itself.
        self.backends_file: Any = None

    @contextmanager
    def copied_to(self, path: Any) -> Iterator[None]:
        try:
            file = open(path, "w", encoding="utf-8", errors="replace")  # noqa: SIM115
        except _BAD_PATH as error:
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
        self.said += line + "\n"
        _write(self._streams, line + "\n")
        if self.backends_file:
            # The backend may replace its file, and is the judge of a bad path.
            with suppress(*_BAD_PATH), open(self.backends_file, "ab") as file:
                file.write(f"{line}\n".encode(errors="replace"))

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
