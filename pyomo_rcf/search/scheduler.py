"""One scheduler. Each slice of work goes by measured progress, and the backend has its share."""

from __future__ import annotations

import math
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence

from pyomo_rcf.lp.budget import SECOND, Budget, OutOfTime
from pyomo_rcf.search.state import SearchState

# A slice is this long at least, and a tenth of the work so far, so that switching costs little.
SLICE = 0.005 * SECOND
# Work before the backend's first turn. Nobody misses it, and it finishes most small models.
HEAD_START = 0.12 * SECOND
# No task stops for good: a solution or a proof can come after a long time without a gain.
_LEAST_WEIGHT = 1 / 16
# Our work for each unit of the backend's, at full weight. Below one, we take less than twice as
# long as it would alone. In the lead, our bound is so many times nearer to the incumbent than its.
ODDS, _ODDS_IN_THE_LEAD = 0.7, 4.0
# Reduced costs fix little across a wider relative gap, so a lead then counts for less.
_NARROW_GAP = 0.02


class Task(ABC):
    # The phase that its work counts for.
    phase: str
    # The work that the others each do before it starts.
    delay = 0.0
    is_over = False
    # It starts only once this other is over.
    follows: Task | None = None
    # A factor on its share.
    standing = 1.0
    # The others wait for it, and it gains nothing before its end. So it does not back off.
    is_essential = False
    # How far it has come with the proof. This only steers: `state` has what is proven.
    bound = -math.inf
    # Its limit leaves few columns, or so many for each row that its nodes will.
    fixes_much = False

    @property
    def is_ready(self) -> bool:
        return True

    def share(self, weight: float) -> float:
        """Beside our other tasks. Only one at a time can prove, so that one does not give way."""
        return 1.0

    @abstractmethod
    def run(self, work: float) -> None:
        """Do about this much. A step that cannot be cut short must look at the clock."""

    def close(self) -> None:  # noqa: B027
        """Release its threads and processes."""


class BackendTask(ABC):
    # Its work and its own bound, so far.
    spent, bound = 0.0, -math.inf
    # What it must have earned before its first turn, which cannot be cut short.
    delay = 0.0
    # It can take a turn in the middle of another task's slice.
    is_held = False

    @property
    @abstractmethod
    def is_over(self) -> bool:
        """It takes no more turns."""

    @abstractmethod
    def run(self, work: float, is_alone: bool) -> None:
        """Do about this much. If it ``is_alone``, no task of ours is waiting."""

    def tell(self) -> None:  # noqa: B027
        """Exchange points and bounds with the state."""

    def close(self) -> None:  # noqa: B027
        """Release its thread."""


class Progress:
    """The one rule for backing off: what have the last three quarters of the work gained?

    A gain is a share of the gap. Gains of one half in all give the full weight.
    """

    def __init__(self, advance: float) -> None:
        """The weight is also full for the ``advance``, and then falls as the work grows."""
        self.work, self._advance = 0.0, advance
        self._gains: deque[tuple[float, float]] = deque()

    def record(self, work: float, gain: float) -> None:
        self.work += work
        if gain > 0:
            self._gains.append((self.work, gain))
        while self._gains and self._gains[0][0] < self.work / 4:
            self._gains.popleft()

    @property
    def weight(self) -> float:
        earned = 2 * sum(gain for _, gain in self._gains) + (self._advance / (self.work + 1)) ** 2
        return min(1.0, max(_LEAST_WEIGHT, earned))


def _share(part: float, whole: float) -> float:
    return part / whole if part < whole else float(part > 0)


class Scheduler:
    def __init__(
        self,
        tasks: Sequence[Task],
        backend: BackendTask,
        state: SearchState,
        budget: Budget,
        head_start: float,
        cores: int = 1,
    ) -> None:
        """Our tasks do the work ``head_start`` before the backend earns any."""
        self._backend, self._state, self._budget = backend, state, budget
        self._head_start, self._cores = head_start, cores
        self._progress = {task: Progress(SLICE + head_start / 10) for task in tasks}
        self._ours = Progress(head_start)
        # By task, its work divided by its weights. The least goes next.
        self._passes: dict[Task, float] = {}
        self._credit = self._waited = 0.0
        self._first_bound = self._bound = -math.inf
        self._has_best_solution, self._read_at = False, self._clock()
        self._lock = threading.Lock()

    @property
    def work(self) -> float:
        """Of our own tasks."""
        return self._ours.work

    @property
    def has_tasks(self) -> bool:
        return bool(self._ready)

    @property
    def odds(self) -> float:
        """Our work for each unit of the backend's."""
        odds = ODDS if any(task.is_essential for task in self._ready) else self._earned_odds()
        # The nearer a time limit, the more a solution counts beside a proof.
        used = self._budget.share_used * (self._has_best_solution and self._budget.shares_by_clock)
        return max(odds, used / max(1 - used, _LEAST_WEIGHT))

    def run(self, goes_on: Callable[[], bool] = lambda: True) -> None:
        """Until the gap is closed or the backend has an answer, unless ``goes_on`` says no."""
        budget, backend, state = self._budget, self._backend, self._state
        while not (state.is_done or backend.is_over) and goes_on():
            budget.check()
            if self.has_tasks:
                self._run_slice()
            else:
                self._credit = SLICE + backend.spent / 2
            if not state.is_done and goes_on():
                value = state.value
                self._serve_backend()
                backend.tell()
                self._has_best_solution &= state.value == value

    def close(self) -> None:
        self._backend.close()
        for task in self._progress:
            task.close()

    @property
    def _ready(self) -> list[Task]:
        return [
            task
            for task in self._progress
            if not task.is_over and (task.follows is None or task.follows.is_over) and task.is_ready
        ]

    def _earned_odds(self) -> float:
        """The backend's own solutions come late, often just before its proof. So bounds decide."""
        state, weight, bound = self._state, self._ours.weight, self._bound
        if bound == -math.inf:
            return weight * ODDS
        gap, ahead = state.value - bound, bound - self._backend.bound
        is_far = state.point is not None and 2 * gap > state.size(state.value)
        odds = ODDS / 2 if ahead < 0 or is_far else ODDS
        if any(task.fixes_much for task in self._ready):
            # Such a tree needs no incumbent, and a poor one would hide its lead.
            gap = min(gap, (bound - self._first_bound) / _ODDS_IN_THE_LEAD or gap)
        if 0 < gap < math.inf and (lead := (gap + ahead) / gap / _ODDS_IN_THE_LEAD) > 1:
            odds = max(odds, _ODDS_IN_THE_LEAD * _share(_NARROW_GAP * state.size(bound), gap))
            # A long lead outlasts a time with no gain.
            weight = min(1, weight * lead) if lead < math.inf else weight
        return weight * odds

    def _clock(self) -> float:
        budget = self._budget
        return SECOND * (budget.elapsed - self._waited) if budget.shares_by_clock else budget.work

    def _run_slice(self) -> None:
        budget, state, passes, ready = self._budget, self._state, self._passes, self._ready
        now = min(passes.values(), default=0.0)
        self._passes = passes = {task: passes.get(task, now + task.delay) for task in ready}
        task, value, started = min(ready, key=passes.__getitem__), state.value, self.work
        share = self._share_of(task)
        budget.interlude = self._interlude if self._backend.is_held else bool
        try:
            with budget.phase(task.phase):
                task.run(max(SLICE, min(1, share) * self.work / 10))
        except OutOfTime:
            if not self._backend.is_over:
                raise
        finally:
            budget.interlude = bool
        gain = self._gain(task, value)
        self._account(gain)
        self._progress[task].record(self.work - started, gain)
        passes[task] += (1 + self.work - started) / self._share_of(task)

    def _share_of(self, task: Task) -> float:
        return task.standing * task.share(self._progress[task].weight)

    def _gain(self, task: Task, old_value: float) -> float:
        """A poor incumbent says little of the way that is left, so a bound's rise also counts as a
        share of the way that it has come.
        """
        value, rise, gain = self._state.value, 0.0, 0.0
        if task.bound > self._bound:
            rise, self._bound = task.bound - self._bound, task.bound
            self._first_bound = task.bound if rise == math.inf else self._first_bound
            gap, way = value - self._bound, self._bound - self._first_bound
            gain = _share(rise, way if gap == math.inf else min(gap, way + gap * _LEAST_WEIGHT))
        if value < old_value:
            self._has_best_solution = True
            gain += _share(old_value - value, value - self._bound)
        return gain

    def _account(self, gain: float) -> None:
        """Our work since the last call earns the backend its share."""
        before, self._read_at = self._read_at, self._clock()
        self._ours.record(work := self._read_at - before, gain)
        self._credit += self._cores * max(0, min(work, self.work - self._head_start)) / self.odds

    def _interlude(self) -> bool:
        """No slice of ours, however long, keeps the backend from its turn."""
        is_due = self._clock() - self._read_at > 2 * SLICE + self.work / 5
        if is_due and self._lock.acquire(blocking=False):
            try:
                self._account(0.0)
                self._serve_backend()
            finally:
                self._lock.release()
        return self._backend.is_over

    def _serve_backend(self) -> None:
        backend, budget = self._backend, self._budget
        least = backend.delay if self.has_tasks and not backend.spent else 0
        if self._credit > least and not backend.is_over:
            spent, started, work = backend.spent, budget.elapsed, budget.work
            with budget.phase("backend"):
                backend.run(self._credit, not self.has_tasks)
            self._credit -= backend.spent - spent
            self._waited, budget.work = self._waited + budget.elapsed - started, work
