"""Opens whatever the user gave as one table. The readers are imported only when their format turns up."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from functools import partial
from operator import or_
from typing import TYPE_CHECKING, Any

from mpimine.base.columns import matching
from mpimine.base.errors import InputError, listing
from mpimine.base.log import Log
from mpimine.base.memory import JOB_BYTES, PROCESS_BYTES, require_room
from mpimine.base.reading import Stamp, reading
from mpimine.base.settings import Reading
from mpimine.parallel.copies import compare_copies, has_copies, require_same_names
from mpimine.parallel.world import World
from mpimine.tables.hints import NO_HINTS, Hints
from mpimine.tables.parts import ARROW_BYTES, Part
from mpimine.tables.paths import Format, find_files, format_of
from mpimine.tables.table import Table

if TYPE_CHECKING:
    from mpimine.parallel.checkpoint import Checkpoint

_PARSER_BYTES = 64 << 20  # for each further chunk of text that is being parsed


def paths_in(data: Any) -> list[str] | None:
    """The paths or patterns that the user gave, or None if the data is in memory."""
    items = data if isinstance(data, list | tuple) else [data]
    if not all(isinstance(item, str | os.PathLike) for item in items):
        return None
    return [os.fspath(item) for item in items]


def stamp_files(patterns: list[str], world: World, log: Log) -> list[Stamp]:
    """Collective. The files that the patterns name, in order, as this rank sees them. Copies must be equal."""

    def find() -> list[Stamp]:
        files, passed_over = find_files(patterns)
        if passed_over:
            log.note(f"passed over {listing(passed_over, 3)}: not named like a data file, or unpacked already")
        return [Stamp.of(path) for path in files]

    stamps = world.from_root(find)
    paths = [stamp.path for stamp in stamps]
    if not has_copies(paths, world):
        return stamps
    stamps = list(map(Stamp.of, paths))
    require_same_names(find_files(patterns)[0], paths)
    return compare_copies(stamps, world, log)


def open_memory(data: Any, options: Reading, world: World, hints: Hints = NO_HINTS) -> Table:
    """Collective. A table in memory, of which every rank must hold the whole."""
    from mpimine.tables.frames.libraries import is_query
    from mpimine.tables.frames.part import MemoryPart

    if is_query(data):  # run once, as its rows may come in another order each time
        data = world.from_root(partial(columns_in_memory, data))
    part = MemoryPart.of(data, options, hints)
    shape = part.rows, *part.columns
    if world.fold_all(shape != world.from_root(lambda: shape), or_):
        raise InputError("the ranks were given different tables. Pass the whole table on every rank, or a path.")
    return Table(part.path, [part], options.missing, categorical=options.categorical, hints=hints)


def columns_in_memory(data: Any) -> dict[str, Any]:
    """Each column's array, in its own library's type, under the name that rules give it. A lazy query is run."""
    from mpimine.tables.frames.libraries import named_arrays

    return named_arrays(data)


def open_files(
    stamps: list[Stamp],
    options: Reading,
    world: World,
    log: Log,
    checkpoint: Checkpoint | None,
    memory: int,
    check_names: Callable[[Sequence[str]], None] = lambda names: None,
    hints: Hints = NO_HINTS,
) -> Table:
    """Collective. The files as one table. The ranks take turns at them, as there may be thousands.

    Of HDF5 and Parquet files, little but the metadata is read. Text is parsed in full, once `check_names` has
    accepted the names of its columns. A budget that opening would pass is refused first.
    """
    paths = [stamp.path for stamp in stamps]
    name = paths[0] if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1:,} more"
    formats = world.map(format_of, paths)
    files = list(zip(paths, formats, strict=True))
    texts = [path for path, format in files if format in ("text", "excel")]
    if texts and len(texts) < len(paths):
        other = next(path for path in paths if path not in texts)
        raise InputError(
            f"{texts[0]} is text or a workbook and {other} is not, so they cannot form one table. "
            "Name the files of one kind, or run `mpimine convert` on the text first."
        )
    if texts:
        from mpimine.tables.text.opening import load_text

        spare = memory - PROCESS_BYTES - _require_room_to_open(files, name, options, world, memory)
        sources, chunks_at_once = list(zip(stamps, formats, strict=True)), 1 + spare // _PARSER_BYTES
        text = load_text(name, sources, options, world, log, checkpoint, check_names, chunks_at_once, hints)
        return Table(name, [text], options.missing, stamps, text.owned, memory, options.categorical, hints)
    footer = _require_room_to_open(files, name, options, world, memory)

    def describe(file: tuple[str, Format]) -> Part:
        world.check()
        return _describe(*file, options, memory, hints)

    parts = world.map(describe, files[:1])
    # The files have the same columns, so the first tells what the descriptions of all will take.
    if (descriptions := len(files) * parts[0].description_bytes()) > JOB_BYTES:
        held = descriptions + max(footer, parts[0].held_bytes([]))
        require_room(memory, held, f"the columns of {name}", "fewer files")
    parts += world.map(describe, files[1:])
    compared = None
    if "hdf5" in formats:
        is_staged = any(stamp.digest for stamp in stamps) or (checkpoint is not None and checkpoint.is_of_copies)
        if is_staged or _links_may_differ(parts, world):
            # The description of an HDF5 file has the paths and stamps of the node that made it.
            parts.clear()
            parts += map(describe, files)
            compared = compare_copies(_only_linked(parts), world, log)
    if "parquet" in formats:
        from mpimine.tables.parquet.hive import with_partition_columns

        parts = with_partition_columns(parts, [*options.categorical, *hints.texts])
    table = Table(name, parts, options.missing, stamps, None, memory, options.categorical, hints)
    if compared is not None:
        table.linked_files = compared
    return table


def _links_may_differ(parts: Sequence[Part], world: World) -> bool:
    """Collective. Whether links may lead some rank to other files than rank 0. HDF5 looks in the working folder too."""
    linked = [stamp.path for stamp in _only_linked(parts)]
    has_links, folder = world.from_root(lambda: (bool(linked), os.getcwd()))
    return has_links and (world.fold_all(folder != os.getcwd(), or_) or has_copies(linked, world))


def _only_linked(parts: Sequence[Part]) -> list[Stamp]:
    """The files that the parts link to, without their own, in an order that does not depend on the working folder."""
    own = {os.path.join(os.getcwd(), part.path) for part in parts}
    linked = {stamp for part in parts for stamp in part.linked_files() if stamp.path not in own}
    return sorted(linked, key=lambda stamp: stamp.path.split(os.sep)[::-1])


def _require_room_to_open(
    files: list[tuple[str, Format]], name: str, options: Reading, world: World, memory: int
) -> int:
    """Collective. Refuses a budget that loading one of the files would pass, and returns the most that one takes."""
    sizes = world.map(lambda file: _loading_bytes(*file, options), files)
    size = max(sizes)
    path, format = files[sizes.index(size)]
    if format == "excel":
        remedy = "the sheet saved as CSV. A sheet is loaded whole, up to its last cell, even if that is a stray space"
        require_room(memory, size, f"the workbook {path}", remedy)
    elif format == "text":
        require_room(memory, size, f"parsing {name}")
    elif size > ARROW_BYTES + JOB_BYTES:  # a small footer is left to the plan, which knows all that the job takes
        require_room(memory, size, f"the footer of {path}", "the file written in fewer row groups")
    return size


def _loading_bytes(path: str, format: Format, options: Reading) -> int:
    with reading(path):
        if format == "parquet":
            from mpimine.tables.parquet.sizes import footer_bytes

            return ARROW_BYTES + footer_bytes(path)
        if format == "excel":
            from mpimine.tables.text.streams.workbook_size import workbook_bytes

            return ARROW_BYTES + workbook_bytes(path, options.table)
    return ARROW_BYTES if format == "text" else 0


def _describe(path: str, format: Format, options: Reading, memory: int, hints: Hints) -> Part:
    with reading(path):
        if format == "parquet":
            from mpimine.tables.parquet.part import ParquetPart

            return ParquetPart.of(path)
        from mpimine.tables.hdf5.finding import find_table

        part = find_table(path, options, memory)
    categorical = [name for pattern in options.categorical for name in matching(pattern, part.sources)]
    part.keep_strings({*hints.texts, *categorical}, hints.verbatim)
    return part
