"""Builds the Cython kernels. GRIDPY_DEBUG=1 restores their bounds checks."""

import compileall
import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

DEBUG = os.environ.get("GRIDPY_DEBUG") == "1"
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": DEBUG,
    "initializedcheck": DEBUG,
    "wraparound": False,
    "cdivision": True,
}
# No -march=native: wheels stay portable, and simd.h picks vector instructions at run time.
FLAGS = ["/O2"] if sys.platform == "win32" else ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv"]

KERNELS = Path("gridpy_ext")
extensions = [
    Extension(
        f"gridpy_ext.{source.stem}",
        [source.as_posix()],
        include_dirs=[str(KERNELS)],
        depends=[header.as_posix() for header in sorted(KERNELS.glob("*.h"))],
        extra_compile_args=FLAGS,
    )
    for source in sorted(KERNELS.glob("*.pyx"))
]

if __name__ == "__main__":  # Cython's worker processes may import this file
    # pip compiles only the modules that it copies. Under PYTHONDONTWRITEBYTECODE, every start would compile these.
    if "editable_wheel" in sys.argv:
        compileall.compile_dir("gridpy", quiet=1)
    jobs = min(os.cpu_count() or 1, 8)
    build_dir = "build/debug" if DEBUG else "build"
    setup(
        ext_modules=cythonize(extensions, compiler_directives=DIRECTIVES, build_dir=build_dir, nthreads=jobs),
        options={"build_ext": {"parallel": jobs}},
    )
