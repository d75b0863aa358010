"""The compiled loops: arrays in, arrays out, no policy. Their callers check and allocate."""

import os
import sys

# Inside a checkout the source folder shadows the installed package, which alone holds the binaries.
__path__ += [
    folder
    for folder in (os.path.join(entry, "mpimine", "kernels") for entry in sys.path)
    if folder not in __path__ and os.path.isdir(folder)
]
