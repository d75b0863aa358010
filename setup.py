"""Builds the compiled kernels. The metadata is in setup.cfg."""

import glob
import os

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = "mpimine/kernels"
JOBS = min(4, os.cpu_count() or 1)
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
    "auto_pickle": False,
}

# Cython generates this module. It holds the code of memoryviews, which each kernel would otherwise compile again.
SHARED = Extension("mpimine.kernels._cyutility", [], extra_compile_args=["-O2", "-g0"])


def kernel(name: str, *c_files: str) -> Extension:
    # No -march: vector_loops.c picks its instructions at run time, so one build serves every node.
    return Extension(
        f"mpimine.kernels.{name}",
        [f"{KERNELS}/{file}" for file in (f"{name}.pyx", *c_files)],
        include_dirs=[KERNELS],
        depends=glob.glob(f"{KERNELS}/*.h"),
        extra_compile_args=["-O3", "-g0"],
    )


class BuildKernels(build_ext):
    """Runs Cython only when compiling, not for an sdist or for the metadata."""

    def run(self) -> None:
        translated = cythonize(
            self.extensions,
            build_dir="build/cython",
            nthreads=JOBS,
            shared_utility_qualified_name=SHARED.name,
            compiler_directives=DIRECTIVES,
        )
        sources = {extension.name: extension.sources for extension in translated}
        for extension in self.extensions:
            extension.sources = sources[extension.name]
        super().run()


if __name__ == "__main__":  # Cython's worker processes may import this file.
    setup(
        ext_modules=[
            kernel("scan", "vector_loops.c"),
            kernel("proof", "boxes.c"),
            kernel("cells", "plain_cells.c"),
            kernel("ordering", "ordered_rows.c"),
            *map(kernel, ("optimize", "curves", "files", "pages", "sums")),
            SHARED,
        ],
        cmdclass={"build_ext": BuildKernels},
        options={"build_ext": {"parallel": JOBS}},
    )
