"""How a call of the transformation ended."""

from enum import Enum


class Status(str, Enum):
    """Each member equals its lower-case name, so ``result.status == "ok"`` works."""

    OK = "ok"
    NO_IMPROVING_SOLUTION = "no_improving_solution"
    NO_INCUMBENT = "no_incumbent"
    NO_INTEGER_VARIABLES = "no_integer_variables"
    UNBOUNDED_RELAXATION = "unbounded_relaxation"
    TIME_LIMIT = "time_limit"
    WORK_LIMIT = "work_limit"
    LP_FAILURE = "lp_failure"
    WORKER_FAILURE = "worker_failure"

    def __str__(self) -> str:
        return self.value


REASONS = {
    Status.OK: "The method ran to its end.",
    Status.NO_IMPROVING_SOLUTION: "No solution is better than the cutoff.",
    Status.NO_INCUMBENT: "No solution was found, or worth seeking, for a cutoff. Pass cutoff=.",
    Status.NO_INTEGER_VARIABLES: "The linear part of the model has no unfixed integer variables.",
    Status.UNBOUNDED_RELAXATION: "The LP relaxation is unbounded, so it has no duals. Add bounds.",
    Status.TIME_LIMIT: "The time limit was reached. What was proven by then is applied.",
    Status.WORK_LIMIT: 'A normal end: more probing was unlikely to pay. method="strong" goes on.',
    Status.LP_FAILURE: "HiGHS failed on an LP. What was proven is applied. Check the scaling.",
    Status.WORKER_FAILURE: "The executor kept failing on a batch. What was proven is applied.",
}
