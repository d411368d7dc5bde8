"""Reduced cost fixing for Pyomo. Importing the package registers ``rcf.fix`` and ``rcf``."""

import logging

from pyomo_rcf._version import __version__
from pyomo_rcf.certificates.verify import Verified, verify_certificate
from pyomo_rcf.errors import RCFError
from pyomo_rcf.fixing.status import Status
from pyomo_rcf.plugins import legacy as _legacy  # noqa: F401
from pyomo_rcf.plugins import transformation as _transformation  # noqa: F401
from pyomo_rcf.plugins.questions import what_if, why_infeasible
from pyomo_rcf.results.result import Result, result_of
from pyomo_rcf.results.unversioned import provide_old_paths as _provide_old_paths

__all__ = [
    "RCFError",
    "Result",
    "Status",
    "Verified",
    "__version__",
    "result_of",
    "verify_certificate",
    "what_if",
    "why_infeasible",
]

# Pickles name a class by this, so they name only what is public.
for _public in RCFError, Result, Status, Verified:
    _public.__module__ = __name__
_provide_old_paths()

logging.getLogger(__name__).addHandler(logging.NullHandler())
