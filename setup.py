"""Builds the compiled kernels. The metadata is in setup.cfg."""

import glob
import os

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = "mpimine/kernels"


def kernel(name: str, *c_files: str) -> Extension:
    # No -march: vector_loops.c picks its instructions at run time, so one build serves every node.
    return Extension(
        f"mpimine.kernels.{name}",
        [f"{KERNELS}/{file}" for file in (f"{name}.pyx", *c_files)],
        include_dirs=[KERNELS],
        depends=glob.glob(f"{KERNELS}/*.h"),
        extra_compile_args=["-O3", "-g0"],
    )


setup(
    ext_modules=cythonize(
        [
            kernel("scan", "vector_loops.c"),
            kernel("cells", "plain_cells.c"),
            kernel("ordering", "ordered_rows.c"),
            kernel("proof", "boxes.c"),
            *map(kernel, ("optimize", "curves", "files", "pages", "sums")),
        ],
        build_dir="build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
            "auto_pickle": False,
        },
    ),
    options={"build_ext": {"parallel": min(3, os.cpu_count() or 1)}},
)
