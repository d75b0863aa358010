"""Opening HDF5 files and reading their attributes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

from mpimine.base.columns import decode_text

_BUILT_IN_FILTERS = (
    h5py.h5z.FILTER_DEFLATE,
    h5py.h5z.FILTER_SHUFFLE,
    h5py.h5z.FILTER_FLETCHER32,
    h5py.h5z.FILTER_NBIT,
    h5py.h5z.FILTER_SCALEOFFSET,
    h5py.h5z.FILTER_LZF,
)
_METADATA_CACHE_BYTES = 1 << 20  # HDF5 counts entries as they are stored; decoded they take many times that


def open_file(path: str) -> Any:
    """Opens a file to read, without a lock, which some parallel file systems refuse.

    A lock is taken only if this process already holds one. Whole chunks are read at a time, so HDF5's cache of them is
    off.
    """
    try:
        file = h5py.File(path, "r", locking=False, rdcc_nbytes=0)
    except OSError:
        file = h5py.File(path, "r", rdcc_nbytes=0)
    return with_small_cache(file)


def with_small_cache(file: Any) -> Any:
    """Limits the memory that an open file takes for its metadata."""
    config = file.id.get_mdc_config()
    config.set_initial_size = True
    config.initial_size = config.min_size = config.max_size = _METADATA_CACHE_BYTES
    file.id.set_mdc_config(config)
    return file


@contextmanager
def open_to_write(path: str) -> Iterator[Any]:
    """Through a Python file, so that a full disk is a plain OSError. HDF5's own driver cannot close after one."""
    with open(path, "w+b") as raw, h5py.File(raw, "w") as file:
        yield with_small_cache(file)


def open_dataset(file: Any, path: str | bytes, raw_folder: str) -> Any:
    """`raw_folder` is where the files of external storage are, if not in the working directory."""
    access = None
    if raw_folder:
        access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
        access.set_efile_prefix(os.fsencode(raw_folder))
    return h5py.Dataset(h5py.h5d.open(file.id, as_bytes(path), access), readonly=True)


def as_bytes(name: str | bytes) -> bytes:
    """A name as h5py's low level takes it. h5py gives bytes already for one that is not UTF-8."""
    return name if isinstance(name, bytes) else name.encode()


def needs_plugins(dataset: Any) -> bool:
    """Whether the dataset has a filter that h5py does not bring along."""
    return any(code not in _BUILT_IN_FILTERS for code in _filters(dataset))


def load_plugins() -> None:
    """Registers Blosc, Zstd and the like with HDF5."""
    import hdf5plugin  # noqa: F401


def filter_fault(dataset: Any) -> str:
    """Names a filter of this dataset that even the plug-ins lack, and the remedy."""
    load_plugins()
    for code, name in _filters(dataset).items():
        if not h5py.h5z.filter_avail(code):
            named = f"{code} ({name})" if name else code
            return (
                f"it needs the HDF5 filter {named}, which is not installed. "
                "Set HDF5_PLUGIN_PATH to the folder of its plug-in, or save the data with gzip"
            )
    return ""


def _filters(dataset: Any) -> dict[int, str]:
    properties = dataset.id.get_create_plist()
    filters = map(properties.get_filter, range(properties.get_nfilters()))
    return {code: decode_text(name) for code, _, _, name in filters}


def attribute(node: Any, name: str) -> Any:
    """An attribute's value, or None if it is absent, empty, or of a type that h5py cannot read."""
    try:
        value = node.attrs[name] if name in node.attrs else None  # noqa: SIM401 - `get` is slow on a miss
    except (OSError, TypeError):
        return None
    return None if isinstance(value, h5py.Empty) else value


def text_attribute(node: Any, name: str) -> str:
    """An attribute that is one string, or "" if it is anything else."""
    value = attribute(node, name)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return decode_text(value) if isinstance(value, str | bytes) else ""
