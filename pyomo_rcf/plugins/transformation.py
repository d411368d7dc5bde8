"""The ``rcf.fix`` transformation."""

from __future__ import annotations

import logging
from typing import Any

from pyomo.common.config import document_kwargs_from_configdict
from pyomo.core.base import Transformation, TransformationFactory

from pyomo_rcf.errors import RCFError
from pyomo_rcf.fixing.analyser import analyse
from pyomo_rcf.fixing.options import configured, transformation_options
from pyomo_rcf.fixing.status import Status
from pyomo_rcf.lp.budget import Budget
from pyomo_rcf.modeling.fixings import release_stale, require_none_in_force
from pyomo_rcf.modeling.garbage import without_full_collections
from pyomo_rcf.modeling.validation import require_concrete
from pyomo_rcf.report.progress import shown_progress
from pyomo_rcf.results.result import Result, result_of

logger = logging.getLogger("pyomo_rcf")


@TransformationFactory.register(
    "rcf.fix", doc="Fix integer variables that LP duals show to be in no good solution."
)
@document_kwargs_from_configdict("CONFIG")
class ReducedCostFixing(Transformation):
    """Fix the integer variables that no solution as good as the cutoff can move.

    ``apply_to`` returns a :class:`pyomo_rcf.Result`. The fixings hold only for the model and data
    that they were computed on. If either has changed, the next call releases them.
    """

    CONFIG = transformation_options()

    def apply_to(self, model: Any, **options: Any) -> Result:
        require_concrete(model)
        return super().apply_to(model, **options)

    def create_using(self, model: Any, **options: Any) -> Any:
        require_concrete(model)
        return super().create_using(model, **options)

    def _create_using(self, model: Any, **options: Any) -> Any:
        # Pyomo clones the options with the model, and an executor cannot be cloned.
        if options.get("reverse") is not None:
            return super()._create_using(model, reverse=options["reverse"])
        clone = model.clone()
        self._apply_to(clone, **options)
        return clone

    @without_full_collections()
    def _apply_to(self, model: Any, **options: Any) -> Result:
        config = configured(self.CONFIG, options)
        if config.reverse not in (None, False):
            return _reversed(model, config.reverse)
        release_stale(model)
        if config.certify:
            require_none_in_force(model)
        budget = Budget(config.time_limit)
        with shown_progress(config.tee) as progress:
            analysis = analyse(model, config, budget, progress)
        result = None
        try:
            with budget.phase("apply"):
                result = Result(model, analysis, budget.phases, config.apply_as)
                result._apply()
            is_routine = result.status in (Status.OK, Status.WORK_LIMIT) or analysis.gave_up
            level = logging.INFO if is_routine else logging.WARNING
            logger.log(level, "rcf.fix: %s: %s", result.status, analysis.reason)
            if config.tee:
                print(result._with_trial(budget))
            return result
        except BaseException:
            if result is not None:
                result.revert(values=True)
            raise


def _reversed(model: Any, token: Any) -> Result:
    result = result_of(model) if token is True else token
    if not isinstance(result, Result) or result._model is not model:
        raise RCFError(
            f"reverse= needs a result of rcf.fix on model '{model.name}' itself. "
            "Pass what apply_to returned, or result_of(model)."
        )
    result.revert()
    return result
