"""What ``tee=True`` shows while probing runs: a tqdm bar, or else plain lines."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

from pyomo_rcf.duals.context import Progress

# Short runs show nothing but their result.
QUIET_SECONDS = 1.0


@contextmanager
def shown_progress(tee: bool) -> Iterator[Progress | None]:
    if not tee:
        yield None
        return
    try:
        from tqdm import tqdm
    except ImportError:
        yield _Lines()
        return
    with tqdm(unit="var", file=sys.stdout, delay=QUIET_SECONDS, leave=False, miniters=0) as bar:

        def advance(method: str, settled: int, total: int, fixed: int) -> None:
            bar.total = total
            bar.set_description(method, refresh=False)
            bar.set_postfix_str(f"{fixed:,} fixed", refresh=False)
            bar.update(settled - bar.n)

        yield advance


class _Lines:
    def __init__(self) -> None:
        self._started = self._printed = perf_counter()

    def __call__(self, method: str, settled: int, total: int, fixed: int) -> None:
        now = perf_counter()
        if now - self._printed >= QUIET_SECONDS:
            self._printed = now
            print(
                f"{method}: {settled:,} of {total:,} settled, {fixed:,} fixed, "
                f"{now - self._started:.0f} s",
                flush=True,
            )
