"""Compile each module that has a .pxd file. Where that fails, the package installs without."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# The tests run the loops once with their indices checked.
IS_CHECKED = bool(os.environ.get("RCF_BOUNDS_CHECKS"))
SHARED = "pyomo_rcf._cython"
# GCC vectorises the simplex update only if it may check this many pairs of arrays for overlap.
# Clang warns of the flag and ignores it.
VECTORISE = [] if sys.platform == "darwin" else ["--param=vect-max-version-for-alias-checks=30"]
# MSVC knows none of these, and setuptools gives it /O2.
FLAGS = [] if os.name == "nt" else ["-O0" if IS_CHECKED else "-O3", "-g0", *VECTORISE]

modules = [path.with_suffix("") for path in sorted(Path("pyomo_rcf").rglob("*.pxd"))]
extensions = [Extension(".".join(path.parts), [f"{path.as_posix()}.py"]) for path in modules]
extensions = cythonize(
    [Extension(SHARED, ["pyomo_rcf/_cython.c"]), *extensions],
    build_dir="build/checked" if IS_CHECKED else "build/cython",
    shared_utility_qualified_name=SHARED,
    quiet=True,
    compiler_directives={
        "language_level": 3,
        "annotation_typing": False,
        "infer_types": True,
        "boundscheck": IS_CHECKED,
        "initializedcheck": IS_CHECKED,
        "wraparound": False,
        "cdivision": True,
        "cpow": True,
        "binding": False,
        "auto_pickle": False,
    },
)
for extension in extensions:
    extension.optional, extension.extra_compile_args = True, FLAGS
setup(ext_modules=extensions, options={"build_ext": {"parallel": os.cpu_count()}})
