"""The pickled form of a result: plain data and Pyomo's components, with none of our class names.

A field's stored name is its attribute's, without the underscore. To rename or drop one, raise
`VERSION` and convert older records in `restored`.
"""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_rcf.certificates.certifier import Certifier
from pyomo_rcf.certificates.checker import Checker
from pyomo_rcf.certificates.exact_model import ExactModel, Row
from pyomo_rcf.certificates.proof import Step, Tree
from pyomo_rcf.errors import RCFError
from pyomo_rcf.fixing.analysis import Analysis
from pyomo_rcf.fixing.cuts import Cuts
from pyomo_rcf.fixing.incumbent import Incumbent
from pyomo_rcf.fixing.status import Status
from pyomo_rcf.lp.budget import Phase
from pyomo_rcf.modeling.changes import Changes, Written
from pyomo_rcf.modeling.extract import ExtractedModel
from pyomo_rcf.modeling.fingerprint import Fingerprint
from pyomo_rcf.proof.domain import Domain
from pyomo_rcf.proof.flow_bounds import FlowBounds
from pyomo_rcf.proof.implied import Box, Implication
from pyomo_rcf.proof.links import Links, Strengthened
from pyomo_rcf.proof.problem import Problem
from pyomo_rcf.proof.reasons import Reason, ReasonStore
from pyomo_rcf.proof.routes.cuts import Origin

FORMAT, VERSION = "pyomo-rcf result", 5
_KIND = "rcf:kind"

_RESULT = "_model _analysis _phases _apply_as _changes _bounds _fingerprint"
_RECORDS: dict[str, tuple[type, str]] = {
    "analysis": (
        Analysis,
        "method keep tolerance cutoff status relaxation lp_bound incumbent domain certify "
        "tighten_continuous certifier useful_links plan blocks cuts gave_up",
    ),
    "relaxation": (
        ExtractedModel,
        "problem variables constraints objective sign declared_lower declared_upper gapped "
        "nonlinear_constraints sos_constraints maybe_idle",
    ),
    "problem": (Problem, "cost offset matrix row_lower row_upper lower upper integer"),
    "incumbent": (Incumbent, "point others"),
    "phase": (Phase, "seconds fixed lps iterations nodes highs_seconds"),
    "fingerprint": (Fingerprint, "variables linear left_out"),
    "changes": (
        Changes,
        "_model _relaxation _apply_as _constraints _old_lower _old_upper _all_variables "
        "_old_values _original _state _marks_rows blocks",
    ),
    "written": (Written, "lower upper flagged deactivated"),
    "domain": (
        Domain,
        "problem limit auditor bound assumes_tolerance _moves fixed_count _tightenable _proven "
        "_box thresholds threshold_reasons bound_reasons _store strong",
    ),
    "strengthened": (Strengthened, "problem links rows entries bounds superseded"),
    "links": (Links, "flows switches off sources from_row_upper entries big_m"),
    "cuts": (Cuts, "origins are_added"),
    "origin": (Origin, "kind columns rows sources"),
    "flow bounds": (FlowBounds, "upper rows is_dominated implications"),
    "box": (Box, "lower upper lower_holds_below upper_holds_below implications"),
    "implication": (Implication, "rows from_row_upper columns is_upper values"),
    "reason": (Reason, "method ray rows values whole"),
    "store": (ReasonStore, "pinned _recent _entries"),
    "certifier": (
        Certifier,
        "_variables _constraints _keep _tolerance _checker _columns _rows _steps repaired _refused",
    ),
    "checker": (Checker, "model limit lower upper is_empty"),
    "exact model": (ExactModel, "sign cost offset rows lower upper integer"),
    "row": (Row, "columns numerators denominator lower upper"),
    "step": (Step, "method multipliers ray lower upper lemma refutes switch off links tree"),
    "tree": (Tree, "variables constraints moves"),
}
# The fields that later versions have added, as an older record means them.
_ADDED = {**dict.fromkeys(["plan", "blocks", "cuts", "gave_up", "tree"]), "is_empty": False}
_KINDS = {kind: name for name, (kind, _) in _RECORDS.items()}


def stored(result: Any) -> dict[str, Any]:
    return {"format": FORMAT, "version": VERSION, **_Writer().fields(result, _RESULT)}


def restored(state: dict[str, Any]) -> dict[str, Any]:
    """A result's attributes. The model's components may be half built, so none is read."""
    if state.get("version") not in range(1, VERSION + 1):
        raise RCFError(
            f"The pickled result has the format version {state.get('version')!r}. This release "
            f"reads the versions up to {VERSION}. Upgrade pyomo-rcf."
        )
    if state["version"] <= 2 and (changes := state["changes"]):
        blocks = () if changes["block"] is None else (("links", changes["block"]),)
        state = {**state, "changes": {**changes, "blocks": blocks}}
    return _Reader().attributes(state, _RESULT)


class _Writer:
    def __init__(self) -> None:
        self._written: dict[int, dict[str, Any]] = {}

    def fields(self, owner: Any, names: str) -> dict[str, Any]:
        return {name.lstrip("_"): self._plain(getattr(owner, name)) for name in names.split()}

    def _plain(self, value: Any) -> Any:
        if name := _KINDS.get(type(value)):
            if id(value) not in self._written:
                self._written[id(value)] = {_KIND: name, **self.fields(value, _RECORDS[name][1])}
            return self._written[id(value)]
        if isinstance(value, Status):
            return {_KIND: "status", "value": value.value}
        if isinstance(value, sparse.csc_array):
            arrays = value.data, value.indices, value.indptr
            return {_KIND: "matrix", "arrays": arrays, "shape": value.shape}
        if isinstance(value, np.ndarray) and value.dtype == object:
            return np.frompyfunc(self._plain, 1, 1)(value)
        return _mapped(self._plain, value, lambda member: type(member) in _KINDS)


class _Reader:
    def __init__(self) -> None:
        self._read: dict[int, Any] = {}

    def attributes(self, record: dict[str, Any], names: str) -> dict[str, Any]:
        record = {**_ADDED, **record}
        return {name: self._value(record[name.lstrip("_")]) for name in names.split()}

    def _value(self, plain: Any) -> Any:
        if isinstance(plain, np.ndarray) and plain.dtype == object:
            return np.frompyfunc(self._value, 1, 1)(plain)
        if not _is_record(plain):
            return _mapped(self._value, plain, _is_record)
        if plain[_KIND] == "status":
            return Status(plain["value"])
        if plain[_KIND] == "matrix":
            return sparse.csc_array(plain["arrays"], plain["shape"])
        if id(plain) not in self._read:
            kind, names = _RECORDS[plain[_KIND]]
            self._read[id(plain)] = object.__new__(kind)
            vars(self._read[id(plain)]).update(self.attributes(plain, names))
        return self._read[id(plain)]


def _is_record(value: Any) -> bool:
    return type(value) is dict and _KIND in value


def _mapped(convert: Any, value: Any, is_ours: Any) -> Any:
    """Convert the members of a container of ours. A list of a million variables is passed over."""
    if type(value) is dict and is_ours(next(iter(value.values()), None)):
        return {key: convert(member) for key, member in value.items()}
    if type(value) in (list, tuple, deque) and is_ours(next(iter(value), None)):
        return type(value)(map(convert, value))
    return value
