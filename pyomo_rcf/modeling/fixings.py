"""The fixings in force on a model, and their release once the model has changed."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from pyomo_rcf.errors import RCFError
from pyomo_rcf.modeling.changes import Changes
from pyomo_rcf.modeling.components import ancestors, is_kernel
from pyomo_rcf.modeling.fingerprint import Fingerprint

logger = logging.getLogger("pyomo_rcf")

_KERNEL_ATTRIBUTE = "_pyomo_rcf_data"


class Fixings:
    """One call's changes. Those of a later call build on them, and share their fingerprint."""

    _model: Any
    _changes: Changes | None
    _fingerprint: Fingerprint | None

    def _release(self) -> None:
        applied = in_force(self._model)
        while self in applied:
            if applied[-1]._changes:
                applied[-1]._changes.undo()
            applied.pop()

    def _fits(self, model: Any) -> bool:
        # Each result in force has the fingerprint of the first that read the model.
        sharing = in_force(self._model) if self in in_force(self._model) else [self]
        fingerprint = next((one._fingerprint for one in sharing if one._fingerprint), None)
        if fingerprint is None:
            return True
        with ExitStack() as lifted:
            for changes in reversed(_changes_in_force(self._model)):
                if changes.has_freed_variables():
                    return False
                lifted.enter_context(changes.lifted())
            return fingerprint.fits(model)


def in_force(model: Any) -> list[Any]:
    """The results that are applied to this very block, oldest first."""
    if is_kernel(model):
        return vars(model).setdefault(_KERNEL_ATTRIBUTE, {}).setdefault("results", [])
    return model.private_data("pyomo_rcf").setdefault("results", [])


def release_stale(model: Any) -> bool:
    """Release the fixings on, in and around this block that were made for another problem.

    Says whether that changed the model.
    """
    released = []
    for block in _with_results(model):
        has_effect = any(changes.are_in_force for changes in _changes_in_force(block))
        if (has_effect or block is model) and not in_force(block)[-1]._fits(model):
            in_force(block)[0]._release()
            released += [block] * has_effect
    if released:
        logger.warning(
            "The fixings of rcf.fix on '%s' were released, because the model has changed since "
            "they were made. Call revert() before you change it.",
            released[0].name or "the model",
        )
    return bool(released)


def _with_results(model: Any) -> Iterator[Any]:
    for block in [*ancestors(model), *model.block_data_objects(descend_into=True)]:
        data = vars(block) if is_kernel(block) else block._private_data or {}
        if (_KERNEL_ATTRIBUTE in data or "pyomo_rcf" in data) and in_force(block):
            yield block


def require_unfixed(model: Any, question: str) -> None:
    for block in _with_results(model):
        if any(changes.are_in_force for changes in _changes_in_force(block)):
            raise RCFError(
                f"Model '{block.name}' has fixings of rcf.fix in force, which hide the solutions "
                f"that {question} looks for. Call result_of(model).revert() first."
            )


def _changes_in_force(model: Any) -> list[Changes]:
    return [result._changes for result in in_force(model) if result._changes]


def require_none_in_force(model: Any) -> None:
    if in_force(model):
        raise RCFError(
            f"Model '{model.name}' has earlier fixings in force, which a certificate could not "
            "prove. Call result_of(model).revert() first, or refix() that result."
        )
