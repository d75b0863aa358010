"""Parts joined into one table, with one type a column and one meaning of "missing"."""

import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from mpimine.base.columns import MISSING_WORDS, TIME_KINDS, Array, Column, Values
from mpimine.base.errors import DigitsLost, InputError, unknown_column
from mpimine.base.intervals import Interval, clip, split_evenly
from mpimine.base.memory import JOB_BYTES, PROCESS_BYTES, longest_runs, require_room
from mpimine.base.reading import Stamp, reading
from mpimine.tables.decoded import DecodedColumns
from mpimine.tables.hints import NO_HINTS, Hints, categorical_columns, verbatim_name
from mpimine.tables.labels import label_column, label_values
from mpimine.tables.missing import MissingCodes, code_values
from mpimine.tables.parts import ARROW_BYTES, MAX_COLUMNS, Block, Part, Stretch
from mpimine.tables.schema import unify

_VERIFY_SECONDS = 1.0


class Table:
    """The rows of all parts, numbered from 0 in their order. It holds descriptions, and reads rows on demand."""

    def __init__(
        self,
        name: str,
        parts: Sequence[Part],
        missing: Sequence[str],
        stamps: Sequence[Stamp] = (),
        owned: Interval | None = None,
        memory: int = sys.maxsize,
        categorical: Sequence[str] = (),
        hints: Hints = NO_HINTS,
    ) -> None:
        """`owned` is set where a rank can read only some rows: those of the text that it parsed."""
        self.name, self.parts, self.stamps = name, parts, stamps
        self.passed_over = {name for part in parts for name in part.passed_over}
        self.notes = list(dict.fromkeys(note for part in parts for note in part.notes))
        self.linked_files = sorted({stamp for part in parts for stamp in part.linked_files()})
        self._owned, self._memory = owned, memory
        self._description_bytes = sum(part.description_bytes() for part in parts)
        self._starts = np.cumsum([0, *(part.rows for part in parts)]).tolist()
        self.rows: int = self._starts[-1]
        files = [(part.path, part.columns) for part in parts if part.rows] or [(name, parts[0].columns)]
        columns = unify(files)
        if len(columns) > MAX_COLUMNS:
            raise InputError(f"{name} has {len(columns):,} columns, and the limit is {MAX_COLUMNS:,}. Split it.")
        if not self.rows:
            raise InputError(f"{name} has no rows. Give a table that has some.")
        self.columns = {column.name: column for column in columns}
        self._verbatim = {verbatim_name(column.name): column for column in columns if column.name in hints.verbatim}
        self._verbatim |= {c.name: c for c in parts[0].verbatim if all(c in part.verbatim for part in parts)}
        self.categorical = categorical_columns(categorical, self.columns, name)
        # A column of Boolean type is categorical as it is.
        if texts := {*hints.texts, *(each for each in self.categorical if self.columns[each].kind != "boolean")}:
            labelled = [(path, [label_column(c) for c in typed if c.name in texts]) for path, typed in files]
            self.columns |= {column.name: column for column in unify(labelled)}
        self.encoding = parts[0].encoding
        self.codes = MissingCodes.parse(missing, self.columns, name)
        for coded in self.codes.by_column:
            self.columns[coded] = self.columns[coded]._replace(nullable=True)
        self.spare({})
        self.keep_decoded(0)

    def spare(self, spared: Mapping[str, Sequence[str]]) -> None:
        """From now on every --missing code applies, but for these codes in these columns."""
        self.spared = spared
        self._missing_values = {
            name: set(code_values(self.applied_codes(name), column).values())
            for name, column in self.columns.items()
            if self.codes
        }

    def identity(self) -> dict[str, object]:
        """What the values depend on besides the named files and the options. It is empty for most tables."""
        linked = [stamp.identity() for stamp in self.linked_files]
        rows_above_footer = any(part.has_footer for part in self.parts) and self.rows
        details = {"spared": self.spared, "linked": linked, "rows": rows_above_footer}
        return {name: value for name, value in details.items() if value}

    def applied_codes(self, name: str) -> tuple[str, ...]:
        """The --missing codes of a column. Only its own apply to one of Boolean type, which has two values."""
        is_boolean = self.columns[name].kind == "boolean"
        codes = self.codes.by_column.get(name, ()) if is_boolean else self.codes.of(name)
        return tuple(code for code in codes if code not in self.spared.get(name, ()))

    def column(self, name: str) -> Column:
        """The column of this name. Raises InputError if there is none."""
        if name in self._verbatim:
            return self._verbatim[name]._replace(name=name)
        if name not in self.columns:
            raise unknown_column(name, self.columns, self.name)
        return self.columns[name]

    def verbatim_name(self, name: str) -> str:
        """The name under which `column` and `blocks` give a column of `Hints.verbatim` as it is stored."""
        column = self.column(verbatim_name(self.column(name).name))
        if column.kind in ("unusable", "ambiguous"):
            raise InputError(f"column {name!r} of {self.name} cannot be copied: {column.remark}.")
        return column.name

    def _in_parts(self, names: Sequence[str]) -> list[str]:
        """The names by which the parts know these columns."""
        return list(dict.fromkeys(self._verbatim[name].name if name in self._verbatim else name for name in names))

    def held_bytes(self, names: Sequence[str]) -> int:
        """An estimate of the bytes that a rank holds while it reads these columns, one part at a time."""
        names = self._in_parts(names)
        return self._description_bytes + max(part.held_bytes(names) for part in self.parts if part.rows)

    def require_room(self, names: Sequence[str]) -> None:
        """Refuses a budget in which one of these columns cannot be read, even alone."""
        if not self._fits(names):
            require_room(self._memory, self._most_held(names), f"reading {self.name}")

    def column_groups(self, names: Sequence[str]) -> list[Sequence[str]]:
        """The columns in as few groups as can each be read within the budget.

        A budget that is short by no more than a reader's usual needs is left for the plan to refuse, which knows all
        that the job takes.
        """
        if self._fits(names):
            return [names]
        if self._most_held(names) > ARROW_BYTES + JOB_BYTES:
            self.require_room(names)
        room = max(self._memory - PROCESS_BYTES, self.held_bytes([]) + (1 << 20))
        return longest_runs(names, lambda some: self.held_bytes(some) <= room)

    def _fits(self, names: Sequence[str]) -> bool:
        return PROCESS_BYTES + self.held_bytes(names) <= self._memory

    def _most_held(self, names: Sequence[str]) -> int:
        return max((self.held_bytes([name]) for name in names), default=0)

    def share(self, remaining: Sequence[Interval], rank: int, size: int) -> list[Interval]:
        """This rank's intervals of the rows that are still to do, cut at the edges of chunks and row groups."""
        start, stop = self._owned or map(self._cut_near, split_evenly(remaining, rank, size))
        if rank == size - 1:
            stop = self.rows
        return clip(remaining, start, stop)

    def split(self, intervals: Sequence[Interval], count: int) -> list[Interval]:
        """These rows as about so many tasks of equal size, cut at the edges of chunks and row groups."""
        cuts = {self._cut_near(split_evenly(intervals, index, count)[0]) for index in range(1, count)}
        return [task for limits in pairwise(sorted({0, *cuts, self.rows})) for task in clip(intervals, *limits)]

    def keep_decoded(self, memory: int) -> None:
        """Drops what `blocks` has kept. From now on it may hold so many bytes, and the rest in scratch space."""
        self._decoded = DecodedColumns(memory)

    def blocks(
        self, names: Sequence[str], start: int, stop: int, max_rows: int, keep: Sequence[str] = ()
    ) -> Iterator[Block]:
        """The rows [start, stop) in order, at most `max_rows` a block. No block spans two parts.

        Only the columns in `names` can be fetched. Their values have the table's types, with the user's codes marked as
        missing. The compressed columns among `keep` are decoded whole, and later reads of those rows cost little.
        """
        stamps, decoded = {stamp.path: stamp for stamp in self.stamps}, self._decoded
        for part, first in zip(self.parts, self._starts, strict=False):
            for begin, end in clip([(start - first, stop - first)], 0, part.rows):
                stored = {column.name: column for column in (*part.columns, *part.verbatim)}
                kept = {name for name in (*names, *keep) if decoded.has(name, first + begin, first + end)}
                to_keep = [name for name in dict.fromkeys(keep) if name not in kept and self._can_keep(part, name)]
                to_read = self._in_parts([name for name in (*names, *to_keep) if name not in kept])
                for block in _verified(part.blocks(to_read, begin, end, max_rows), part.path, stamps.get(part.path)):
                    fetch = partial(self._fetch, part.path, stored, block)
                    read = Block(first + block.start, block.rows, fetch, partial(self._stretch, block))
                    for name in to_keep:
                        if not decoded.is_full:
                            decoded.add(name, read.start, read[name])
                    yield replace(read, fetch=partial(self._fetch_kept, read)) if kept or to_keep else read

    def _can_keep(self, part: Part, name: str) -> bool:
        return not self._decoded.is_full and self.column(name).kind != "text" and part.is_compressed(name)

    def _stretch(self, block: Block, name: str) -> Stretch | None:
        stretch = None if self._missing_values.get(name) else block.stretch(name)
        return stretch if stretch and stretch.holds(self.columns[name]) else None

    def _fetch_kept(self, block: Block, name: str, offsets: Array | None) -> Values:
        if self._decoded.has(name, block.start, block.start + block.rows):
            return self._decoded.fetch(name, block.start, block.start + block.rows).take(offsets)
        return block.fetch(name, offsets)

    def _cut_near(self, row: int) -> int:
        if row in (0, self.rows):
            return row
        index = int(np.searchsorted(self._starts, row, "right")) - 1
        return self._starts[index] + self.parts[index].cut_near(row - self._starts[index])

    def _fetch(self, path: str, stored: dict[str, Column], block: Block, name: str, offsets: Array | None) -> Values:
        column = self._verbatim.get(name) or self.columns[name]
        source = stored[column.name]
        if source.kind == "empty":
            return Values.nothing(column, block.rows if offsets is None else len(offsets))
        with reading(path, column.name.strip()):
            values = block.fetch(column.name, offsets)
        if column.kind == "text" and values.labels is None:
            values = label_values(values, source)
        if values.labels is not None and name in self._verbatim:
            return values.without(values.where_label(lambda label: not label))
        if values.labels is not None:
            labels = [label.strip() for label in values.labels]
            values = Values(values.data, values.valid, labels)
            words = MISSING_WORDS.union(self._missing_values.get(name, ()))
            if words.isdisjoint(map(str.lower, labels)):
                return values
            return values.without(values.where_label(lambda label: label.lower() in words))
        if source.dtype != column.dtype:
            values = Values(_widened(values, source, column, path), values.valid)
        for value in self._missing_values.get(name, ()):
            values = values.without(values.data == value)
        return values


def _verified(blocks: Iterator[Block], path: str, stamp: Stamp | None) -> Iterator[Block]:
    """Passes the blocks on, checking every second and at the end that their file has not changed."""
    verified_at = -_VERIFY_SECONDS
    while True:
        if stamp and time.monotonic() - verified_at >= _VERIFY_SECONDS:
            stamp.verify()
            verified_at = time.monotonic()
        with reading(path):
            block = next(blocks, None)
        if block is None:
            break
        yield block
    if stamp:
        stamp.verify()


def _widened(values: Values, stored: Column, column: Column, path: str) -> Array:
    """One file's values in the type that all files share. Losing digits would be a silent misread."""
    narrow = values.data.view(stored.dtype)
    wide = narrow.astype(column.dtype)
    if stored.kind != "float":
        with np.errstate(invalid="ignore"):
            lost = wide.astype(stored.dtype).view(values.data.dtype) != values.data
        if Values(lost, values.valid).present().any():
            raise DigitsLost(
                f"column {column.name!r} of {path} has {stored.dtype} values that do not fit {column.dtype}, "
                "which the other files need. Store it alike in all files, or leave it out with --exclude."
            )
    return wide.view(np.int64) if column.kind in TIME_KINDS else wide
