"""Whether the inner loops were compiled at install. As plain Python they are never run."""

import sys
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

MISSING = "its compiled loops are missing: install a C compiler, and then pyomo-rcf again"
# The modules with a .pxd file, each after those that it imports. The files themselves cannot be
# listed in a zip or a frozen program.
LOOPS = (
    "proof.propagation",
    "proof.blocks.oracle",
    "proof.blocks.knapsack",
    "proof.blocks.table",
    "proof.blocks.subproblem",
    "proof.patterns.states",
    "proof.patterns.paths",
    "proof.patterns.labels",
    "proof.labelling.ng_routes",
    "proof.labelling.listing",
    "lp.simplex",
    "structure.patterns.spans",
    "structure.routes.walks",
    "duals.subgradient",
    "search.heuristics.cover_walk",
    "search.heuristics.ruin",
    "search.heuristics.shifts",
    "search.questions.walk",
)


def is_compiled() -> bool:
    """Each loop, as Python has imported it, is an extension."""
    return all(file.endswith(tuple(EXTENSION_SUFFIXES)) for file in _FILES)


def _imported(loop: str) -> ModuleType:
    """From its source if its extension does not load, as one left by another build may not."""
    name = f"{__package__}.{loop}"
    try:
        return import_module(name)
    except Exception:
        source = Path(__file__).parent.joinpath(*loop.split(".")).with_suffix(".py")
        spec = spec_from_file_location(name, source)
        if spec is None or spec.loader is None or not source.is_file():
            raise
    sys.modules[name] = module = module_from_spec(spec)
    spec.loader.exec_module(module)
    parent, _, own = name.rpartition(".")
    setattr(sys.modules[parent], own, module)
    return module


_FILES = [getattr(_imported(loop), "__file__", None) or "" for loop in LOOPS]
