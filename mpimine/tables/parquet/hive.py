"""Hive partitions: folders named `year=2024` give the files in them a column."""

import os
import re
from collections.abc import Iterator, Sequence
from functools import partial
from urllib.parse import unquote

import numpy as np

from mpimine.base.columns import Array, Column, Values, matching
from mpimine.base.literals import equal_value
from mpimine.tables.parts import Block, Part

_NULL = "__HIVE_DEFAULT_PARTITION__"


class PartitionPart(Part):
    """A file, with a constant column for each partition folder above it."""

    def __init__(self, part: Part, constants: dict[Column, str]) -> None:
        super().__init__(part.path, part.rows, [*part.columns, *constants], part.layout, notes=part.notes)
        self.passed_over, self.matched_codes = part.passed_over, part.matched_codes
        self._part = part
        self._constants = {column.name: _value(text, column) for column, text in constants.items()}

    def cut_near(self, row: int) -> int:
        return self._part.cut_near(row)

    def is_compressed(self, name: str) -> bool:
        return self._part.is_compressed(name)

    def held_bytes(self, names: Sequence[str]) -> int:
        return self._part.held_bytes(self._stored(names))

    def blocks(self, names: Sequence[str], start: int, stop: int, max_rows: int) -> Iterator[Block]:
        for block in self._part.blocks(self._stored(names), start, stop, max_rows):
            yield Block(block.start, block.rows, partial(self._fetch, block))

    def _stored(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if name not in self._constants]

    def _fetch(self, block: Block, name: str, offsets: Array | None) -> Values:
        if name not in self._constants:
            return block.fetch(name, offsets)
        return self._constants[name].take(np.zeros(block.rows if offsets is None else len(offsets), np.intp))


def with_partition_columns(parts: list[Part], texts: Sequence[str]) -> list[Part]:
    """Adds the partition columns to the parts that have any. Each is typed on its values in all parts.

    Those that a name or a glob in `texts` matches keep the spelling of their folders.
    """
    found = [_partitions(part) for part in parts]
    names = dict.fromkeys(name for partitions in found for name in partitions)
    columns = {name: _column(name, {partitions.get(name, _NULL) for partitions in found}) for name in names}
    columns |= {name: Column(name, "text") for pattern in texts for name in matching(pattern, names)}
    return [
        PartitionPart(part, {columns[name]: text for name, text in partitions.items()}) if partitions else part
        for part, partitions in zip(parts, found, strict=True)
    ]


def _partitions(part: Part) -> dict[str, str]:
    """From the unbroken run of such folders above the file. The file's own columns win."""
    pairs: dict[str, str] = {}
    for folder in reversed(os.path.dirname(os.path.abspath(part.path)).split(os.sep)):
        match = re.fullmatch(r"([^=]+)=(.*)", folder)
        if not match:
            break
        pairs = {unquote(match[1]): unquote(match[2]), **pairs}
    stored = {column.name for column in part.columns}
    return {name: text for name, text in pairs.items() if name not in stored}


def _column(name: str, texts: set[str]) -> Column:
    for dtype in ("int64", "float64", "datetime64[D]", "datetime64[us]"):
        column = Column.of_dtype(name, np.dtype(dtype))
        if all(equal_value(text, column) is not None for text in texts - {_NULL}):
            return column
    return Column(name, "text")


def _value(text: str, column: Column) -> Values:
    valid = np.zeros(1, bool) if text == _NULL else None
    if column.kind == "text":
        return Values(np.zeros(1, np.int8), valid, [text])
    dtype = np.float64 if column.kind == "float" else np.int64
    return Values(np.array([equal_value(text, column) or 0], dtype), valid)
