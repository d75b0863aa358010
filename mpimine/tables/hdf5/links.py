"""Datasets that lie in other files: external links, external raw storage, and the sources of virtual datasets.

HDF5 reads what is absent from the last two as zeros or fill values, without a word. So they are checked here.
"""

import math
import os
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np

from mpimine.base.errors import reason
from mpimine.tables.hdf5.access import as_bytes, attribute, filter_fault, needs_plugins, open_file
from mpimine.tables.hdf5.sources import Slab

_UNLIMITED = h5py.h5s.UNLIMITED
_MAX_NESTING = 16
_MEANING = ("units", "calendar", "scale_factor", "add_offset")


class Unreadable(Exception):
    """The message is the cause and the remedy."""


@dataclass(eq=False, repr=False)
class Dependencies:
    """What reading a dataset takes."""

    files: set[str] = field(default_factory=set)
    plugins: bool = False
    raw_folder: str = ""
    mapped: list[tuple[Slab, ...]] = field(default_factory=list)


def follow(group: Any, name: str | bytes) -> Any:
    """The group or dataset of this name, or None if a link leads nowhere."""
    try:
        node = h5py.h5o.open(group.id, as_bytes(name))
        # `group[name]` would make a File for each dataset, only to ask it for its mode.
        return h5py.Dataset(node, readonly=True) if isinstance(node, h5py.h5d.DatasetID) else group[name]
    except (KeyError, OSError, RuntimeError):
        link = group.get(name, getlink=True)
        if not isinstance(link, h5py.SoftLink | h5py.ExternalLink):
            raise
    # HDF5 does not follow a link into a file that this process has open with a lock.
    if isinstance(link, h5py.ExternalLink) and (path := _locate(link.filename, group, "HDF5_EXT_PREFIX")):
        try:
            return open_file(path)[link.path]
        except (KeyError, OSError, RuntimeError):
            return None
    return None


def link_target(group: Any, name: str) -> str:
    """Where a soft or external link points, in words."""
    link = group.get(name, getlink=True)
    return f"{link.path} in {link.filename}" if isinstance(link, h5py.ExternalLink) else link.path


def address(dataset: Any) -> tuple[str, str]:
    """The file that holds a dataset, and its path in that file."""
    path = dataset.name
    if not (path and _is_at(path, dataset)):  # HDF5 may name it after the link that led to it
        path = dataset.file[dataset.ref].name
    return _own_file(dataset), path


def _is_at(path: str | bytes, dataset: Any) -> bool:
    """Whether an absolute path leads to the dataset in its own file. h5py's high level takes five times as long."""
    try:
        return bool(h5py.h5o.open(dataset.id, as_bytes(path)) == dataset.id)
    except (KeyError, OSError, RuntimeError):
        return False


def _own_file(node: Any) -> str:
    return os.path.join(os.getcwd(), os.fsdecode(h5py.h5f.get_name(node.id)))


def dependencies_of(dataset: Any, depth: int = 0) -> Dependencies:
    """The files and plug-ins that reading a dataset takes. Raises Unreadable if one is absent."""
    needs = Dependencies({_own_file(dataset)}, needs_plugins(dataset))
    if needs.plugins and (fault := filter_fault(dataset)):
        try:
            dataset[:1], dataset[-1:]  # a writer that lacked an optional filter has not applied it
        except OSError:
            raise Unreadable(fault) from None
    if dataset.external:
        _add_raw_files(dataset, needs)
    if dataset.is_virtual:
        _add_virtual_sources(dataset, needs, depth)
    return needs


def _add_raw_files(dataset: Any, needs: Dependencies) -> None:
    """HDF5 looks in the working directory. Files beside the dataset's own are more surely the right ones."""
    folder = os.path.dirname(os.path.realpath(dataset.file.filename))
    if all(os.path.exists(os.path.join(folder, name)) for name, _, _ in dataset.external):
        needs.raw_folder = folder
    left = dataset.size * dataset.id.get_type().get_size()
    for name, offset, size in dataset.external:
        path, used = os.path.join(needs.raw_folder or os.getcwd(), name), min(left, size)
        if not used:
            continue
        if not os.path.exists(path):
            raise Unreadable(f"its values are in {name}, which is not there. Put that beside {dataset.file.filename}")
        if os.path.getsize(path) < offset + used:
            raise Unreadable(f"its values are in {name}, which ends early. Restore that file")
        needs.files.add(path)
        left -= used


def _add_virtual_sources(dataset: Any, needs: Dependencies, depth: int) -> None:
    if depth > _MAX_NESTING:
        raise Unreadable("it is a virtual dataset that is its own source. Make it again")
    meanings = {}
    properties = dataset.id.get_create_plist()
    for place in range(properties.get_virtual_count()):
        target = properties.get_virtual_vspace(place)
        if target.get_select_type() == h5py.h5s.SEL_NONE:
            continue
        file_name = properties.get_virtual_filename(place).replace("%%", "%")
        name = properties.get_virtual_dsetname(place).replace("%%", "%")
        source, where = _virtual_source(dataset, file_name, name), f"{name} in {file_name}"
        needs.mapped += _mapped(target, properties.get_virtual_srcspace(place), dataset.shape, source, where)
        inner = dependencies_of(source, depth + 1)
        if source.is_virtual and not is_fully_mapped(inner.mapped, source.shape):
            raise Unreadable(f"its source {where} is a virtual dataset with gaps. Map its sources directly")
        if inner.raw_folder and not all(os.path.isabs(raw) for raw, _, _ in source.external):
            raise Unreadable(f"its source {where} has external storage. Copy that into its file with h5repack")
        needs.files |= inner.files
        needs.plugins |= inner.plugins
        meanings[str([np.ravel(attribute(source, key)).astype(str).tolist() for key in _MEANING])] = where
    if len(meanings) > 1:
        first, second, *_ = meanings.values()
        raise Unreadable(f"its sources {first} and {second} differ in units or packing. Name those files instead")


def _virtual_source(dataset: Any, file_name: str, name: str) -> Any:
    file = dataset.file
    if file_name != ".":
        path = _locate(file_name, dataset, "HDF5_VDS_PREFIX")
        if path is None:
            raise Unreadable(f"it is a virtual dataset that needs {file_name}, which is not there. Put that file back")
        try:  # as HDF5 will: with the settings of the file that names it
            file = h5py.File(h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDONLY, file.id.get_access_plist()))
        except OSError as error:
            raise Unreadable(
                f"its source {path} cannot be opened ({reason(error)}). Close it elsewhere, or restore it"
            ) from None
    source = file.get(name)
    if not isinstance(source, h5py.Dataset):
        raise Unreadable(f"it is a virtual dataset that needs {name}, which is not in {file.filename}. Put it back")
    return source


def _locate(name: str, node: Any, variable: str) -> str | None:
    """Searches in HDF5's own order."""
    if os.path.isabs(name):
        if os.path.exists(name):
            return name
        name = os.path.basename(name)
    own = _own_file(node)
    prefixes = os.environ.get(variable, "").replace("${ORIGIN}", os.path.dirname(own)).split(os.pathsep)
    folders = [*filter(None, prefixes), os.path.dirname(own), os.getcwd(), os.path.dirname(os.path.realpath(own))]
    return next(filter(os.path.exists, (os.path.join(folder, name) for folder in folders)), None)


def _mapped(target: Any, selection: Any, shape: tuple[int, ...], source: Any, where: str) -> list[tuple[Slab, ...]]:
    """The part of a virtual dataset that one source fills."""
    boxes, taken = _boxes(target, shape), _boxes(selection, source.shape)
    if _is_unlimited(target):  # it follows the source as that grows, and other sources may have grown further
        rows, *across = boxes[0]
        blocks, rest = divmod(_size(taken) // max(1, math.prod(map(_length, across))), rows.block)
        return [(rows._replace(stop=min(rows.stop, rows.start + blocks * rows.stride + rest)), *across)]
    fits = all(slab.stop <= length for box in taken for slab, length in zip(box, source.shape, strict=False))
    if not fits or _size(taken) != _size(boxes):
        raise Unreadable(
            f"its source {where} has the shape {source.shape}, which is not the one that was mapped. "
            "Make the virtual dataset again"
        )
    return boxes


def _is_unlimited(selection: Any) -> bool:
    is_regular = selection.get_select_type() == h5py.h5s.SEL_HYPERSLABS and selection.is_regular_hyperslab()
    return is_regular and any(_UNLIMITED in numbers for numbers in selection.get_regular_hyperslab())


def _boxes(selection: Any, shape: tuple[int, ...]) -> list[tuple[Slab, ...]]:
    if selection.get_select_type() == h5py.h5s.SEL_ALL:
        return [tuple(Slab(0, length) for length in shape)]
    if selection.is_regular_hyperslab():
        return [tuple(map(_slab, *selection.get_regular_hyperslab(), shape))]
    corners = selection.get_select_hyper_blocklist().tolist()
    return [tuple(Slab(low, high + 1) for low, high in zip(*pair, strict=True)) for pair in corners]


def _slab(start: int, stride: int, count: int, block: int, length: int) -> Slab:
    stop = max(start, length) if _UNLIMITED in (count, block) else start + (count - 1) * stride + block
    return Slab(start, stop) if count == 1 or stride == block else Slab(start, stop, stride, block)


def _length(slab: Slab) -> int:
    blocks, rest = divmod(slab.stop - slab.start, slab.stride)
    return blocks * slab.block + min(rest, slab.block)


def _size(boxes: list[tuple[Slab, ...]]) -> int:
    return sum(math.prod(map(_length, box)) for box in boxes)


def is_fully_mapped(mapped: list[tuple[Slab, ...]], shape: tuple[int, ...]) -> bool:
    """Whether intervals of whole rows cover a virtual dataset."""
    reached = 0
    for rows, *across in sorted(mapped):
        if rows.start <= reached and rows.stride == 1 and tuple(map(_length, across)) == shape[1:]:
            reached = max(reached, rows.stop)
    return reached >= shape[0]
