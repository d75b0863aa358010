"""Opening HDF5 files and reading their attributes."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

from mpimine.columns import decode_text


def open_file(path: str) -> Any:
    """Without a lock, which some parallel file systems refuse, unless this process already holds one.

    Whole chunks are read at a time, so HDF5's cache of them would only hold memory.
    """
    try:
        return h5py.File(path, "r", locking=False, rdcc_nbytes=0)
    except OSError:
        return h5py.File(path, "r", rdcc_nbytes=0)


@contextmanager
def open_to_write(path: str, mode: str) -> Iterator[Any]:
    """Through a Python file, so that a full disk is a plain OSError. HDF5's own driver cannot close after one."""
    with open(path, "w+b" if mode == "w" else "r+b") as raw, h5py.File(raw, mode) as file:
        yield file


def load_filters(dataset: Any) -> None:
    """Imports the plug-ins for Blosc, Zstd and the like, if this dataset needs one."""
    properties = dataset.id.get_create_plist()
    codes = [properties.get_filter(index)[0] for index in range(properties.get_nfilters())]
    if not all(map(h5py.h5z.filter_avail, codes)):
        import hdf5plugin  # noqa: F401


def attribute(node: Any, name: str) -> Any:
    """None if it is absent, empty, or of a type that h5py cannot read."""
    try:
        value = node.attrs[name] if name in node.attrs else None  # noqa: SIM401 - `get` is slow on a miss
    except (OSError, TypeError):
        return None
    return None if isinstance(value, h5py.Empty) else value


def text_attribute(node: Any, name: str) -> str:
    value = attribute(node, name)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return decode_text(value) if isinstance(value, str | bytes) else ""
