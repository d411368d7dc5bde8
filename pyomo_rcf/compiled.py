"""Whether the inner loops were compiled at install. As plain Python they are never run."""

from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

MISSING = "its compiled loops are missing: install a C compiler, and then pyomo-rcf again"


@cache
def is_compiled() -> bool:
    """Each module with a .pxd file has its extension beside it."""
    return all(
        any(path.with_suffix(suffix).exists() for suffix in EXTENSION_SUFFIXES)
        for path in Path(__file__).parent.rglob("*.pxd")
    )
