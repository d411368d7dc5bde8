"""What happened in a call, in plain words, and what to try next."""

from __future__ import annotations

import numpy as np

from pyomo_rcf.fixing.analysis import Analysis
from pyomo_rcf.fixing.status import REASONS, Status
from pyomo_rcf.proof.reasons import PATTERNS
from pyomo_rcf.search.trial import Verdict

# Shares of the integer variables.
_FEW, _MOST = 0.2, 0.7
_SOLVER = 'SolverFactory("rcf")'
_VERDICTS = {
    None: "Expect {amount} speed-up from this. With tee=True, a trial says whether {solver} gains.",
    Verdict.FASTER: "Expect a speed-up from {solver} instead: it won a short trial against HiGHS.",
    Verdict.AHEAD: "Expect little speed-up from this. {solver} led in a short trial, and may gain.",
    Verdict.NO_GAIN: "Expect {amount} speed-up: in a short trial, {solver} did not gain either.",
}


def needs_trial(analysis: Analysis, fixed: int) -> bool:
    """Where most is fixed, the call itself was the trial."""
    relaxation = analysis.relaxation
    has_ended = analysis.gave_up is not None or analysis.status in (Status.OK, Status.WORK_LIMIT)
    if not (has_ended and relaxation is not None and relaxation.is_whole_model):
        return False
    return bool(fixed < _MOST * relaxation.problem.integer.sum())


def _is_by_patterns(analysis: Analysis) -> bool:
    """Then a solver's LP was weak, and gains from fewer fixings."""
    reasons = () if analysis.domain is None else set(analysis.domain.bound_reasons.ravel())
    return any(reason and reason.method == PATTERNS for reason in reasons)


def advice(analysis: Analysis, fixed: int, verdict: Verdict | None) -> list[str]:
    status, relaxation, bound = analysis.status, analysis.relaxation, analysis.root_bound
    if analysis.gave_up is not None:
        return [analysis.reason, _VERDICTS[verdict].format(amount="no", solver=_SOLVER)]
    if status not in (Status.OK, Status.WORK_LIMIT):
        return [f"status {status}: {REASONS[status]}"]
    assert relaxation is not None and analysis.cutoff is not None and bound is not None
    integers, lines = int(relaxation.problem.integer.sum()), []
    if fixed >= (_FEW if _is_by_patterns(analysis) else _MOST) * integers:
        lines.append("Finished. Solve the model as usual.")
        lines.append('Expect a speed-up, and mostly a larger one from SolverFactory("rcf").')
    else:
        gap = abs(analysis.cutoff - bound)
        size = max(abs(analysis.cutoff), abs(bound), 1e-300)
        amount = "little" if fixed < _FEW * integers else "only a part"
        lines.append(f"Finished. The duals prove {amount} across a gap of {gap / size:.2%}.")
        lines.append(_VERDICTS[verdict].format(amount="little", solver=_SOLVER))
        halfway = (analysis.cutoff + bound) / 2
        there = analysis.threshold_counts(np.array([halfway]))[0]
        if there > fixed + _FEW * integers:
            lines.append(
                f"A cutoff of {halfway:.6g} would fix {there:,}. If you find a better solution, "
                'call refix(). SolverFactory("rcf") looks for one itself.'
            )
        elif status is Status.WORK_LIMIT:
            lines.append('A better cutoff or method="strong" may fix more, in more time.')
    found = analysis.incumbent
    if found and relaxation.sign * relaxation.problem.objective(found.point) == analysis.cutoff:
        lines.append("To start a solver from the incumbent: load_incumbent(), and warmstart=True.")
    return lines
