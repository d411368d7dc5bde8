"""Pickles from before the format had a version. They name our classes by their paths of then.

No later pickle names anything but ``pyomo_rcf.Result``, so this table never grows.
"""

from __future__ import annotations

import importlib
import sys
from types import ModuleType
from typing import Any

from pyomo_rcf.modeling.fingerprint import Fingerprint, linear_digest

# The path of then, and where the class is now. Those in `certificates` have not moved.
_MOVED = {
    "core.budget.Phase": "lp.budget.Phase",
    "core.domain.Domain": "proof.domain.Domain",
    "core.implied.Box": "proof.implied.Box",
    "core.implied.Implication": "proof.implied.Implication",
    "core.problem.Problem": "proof.problem.Problem",
    "core.reasons.Reason": "proof.reasons.Reason",
    "core.reasons.ReasonStore": "proof.reasons.ReasonStore",
    "modeling.changes._State": "modeling.changes.Written",
    "modeling.extract.Relaxation": "modeling.extract.ExtractedModel",
    "modeling.findings.Findings": "fixing.analysis.Analysis",
    "modeling.incumbent.Incumbent": "fixing.incumbent.Incumbent",
    "modeling.result.Result": "results.result.Result",
    "modeling.status.Status": "fixing.status.Status",
}


def provide_old_paths() -> None:
    sys.modules.setdefault("pyomo_rcf.core", ModuleType("pyomo_rcf.core"))
    for old, new in _MOVED.items():
        old_module, _, old_name = f"pyomo_rcf.{old}".rpartition(".")
        new_module, _, new_name = f"pyomo_rcf.{new}".rpartition(".")
        kind = getattr(importlib.import_module(new_module), new_name)
        setattr(sys.modules.setdefault(old_module, ModuleType(old_module)), old_name, kind)


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """A result's attributes, from those of then."""
    analysis, changes, fingerprint = state["_findings"], state["_changes"], None
    if (relaxation := analysis.relaxation) is not None:
        fingerprint = Fingerprint(relaxation.variables, linear_digest(relaxation), None)
        changes._model, changes._marks_rows = state["_model"], False
        for step in analysis.certifier._steps if analysis.certifier else ():
            vars(step)["links"] = {}
        if analysis.domain is not None:
            tightenable = analysis.domain._tightenable
            analysis.tighten_continuous = bool((tightenable & ~relaxation.problem.integer).any())
    return {
        **{name: state[name] for name in ("_model", "_phases", "_changes", "_bounds")},
        "_analysis": analysis,
        "_apply_as": changes._apply_as if changes else "fix",
        "_fingerprint": fingerprint,
    }
