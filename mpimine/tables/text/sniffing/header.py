"""Finds the header among titles, rows of labels and rows of data."""

import re
from collections import Counter
from itertools import pairwise

from mpimine.base.errors import InputError
from mpimine.base.settings import Reading
from mpimine.tables.parts import MAX_COLUMNS
from mpimine.tables.text.sniffing.cells import Record, any_number, kind_of, split_records, usual_width

_MAX_LABEL_ROWS = 50
_QUANTITIES = ("number", "date")


class HeaderSniffer:
    """Tells rows of labels from rows of data, by the kind of value that each column mostly holds."""

    def __init__(self, records: list[Record], missing: frozenset[str]) -> None:
        self._records, self._missing = records, missing
        self.width = usual_width(records)
        later = [record.cells for record in records[max(1, len(records) // 2) :][-50:]]
        self._kinds = {}
        for place in range(min(self.width, 500)):
            kinds = Counter(self._kind(cells[place]) for cells in later if place < len(cells))
            del kinds["missing"]
            if kinds and (kind := max(kinds, key=lambda k: (kinds[k], k != "word"))) != "word":
                self._kinds[place] = kind

    def split(self, options: Reading) -> tuple[Record | None, int]:
        """(the header, the index of the first record of data)."""
        records = self._records
        top = 0
        if options.skip_rows is None:
            top = next((i for i, record in enumerate(records) if not self._is_title(record)), 0)
        if options.header is False:
            return None, top
        if options.header or (options.skip_rows is not None and self._may_be_header(records[top])):
            return records[top], top + 1
        if options.skip_rows is not None:
            return None, top
        near = range(top, min(len(records), top + _MAX_LABEL_ROWS))
        above = next((i for i in near if self._is_data(records[i])), top + 1)
        labels = [i for i in range(top, above) if self._may_be_header(records[i])]
        if not labels:
            return None, top
        # A later row takes over only if it is all names where values belong: it could be data with strays.
        rivals = [i for i in labels[1:] if self._is_names(records[i]) or not self._is_wide(records[labels[0]])]
        best = max([labels[0], *rivals], key=lambda i: (*self._header_score(records[i]), i))
        if best + 1 < above and self._is_units(records[best + 1]):
            return records[best], best + 2
        return records[best], best + 1

    def could_be_data(self, header: Record) -> bool:
        """Whether the header could as well be a row of data with a stray word."""
        return any(self._kind(header.cells[at]) in _QUANTITIES for at in self._kinds if at < len(header.cells))

    def commented_header(self, lines: list[str], top: int, delimiter: str) -> Record | None:
        """The last comment, if it names the columns as `numpy.savetxt` does."""
        line = max((place for place in range(top) if lines[place].strip()), default=0)
        found = split_records([re.sub(r"^\s*#+(?! of |\s*[,;|])", "", lines[line])], 0, delimiter)
        if (
            found
            and len(found[0].cells) == self.width
            and self._may_be_header(found[0])
            and not self.could_be_data(found[0])
        ):
            return Record(line, line + 1, found[0].cells)
        return None

    def names(self, header: Record | None, path: str) -> tuple[str, ...]:
        """The name of each column as written, or an empty string where there is none."""
        cells = [""] * self.width if header is None else header.cells[: max(self.width, header.filled)]
        rows = [record for record in self._records if header and record.line > header.line]
        if len(cells) == self.width - 1 and len(rows) > 2 and sum(r.filled == self.width for r in rows) > len(rows) / 2:
            # R writes no name over its row names, which are all different and either quoted numbers or words.
            firsts = [row.cells[0] for row in rows]
            if len(set(firsts)) == len(firsts) and (0 not in self._kinds or firsts[:3] == ["1", "2", "3"]):
                cells = ["", *cells]
        if len(cells) > MAX_COLUMNS:
            raise InputError(f"{path} has {len(cells):,} columns, and the limit is {MAX_COLUMNS:,}. Split it.")
        return tuple(cells)

    def _kind(self, cell: str) -> str:
        return "missing" if cell.lower() in self._missing else kind_of(cell)

    def _fit(self, record: Record) -> tuple[int, int]:
        """(cells of their column's kind, cells of another)."""
        kinds = [(self._kind(record.cells[at]), kind) for at, kind in self._kinds.items() if at < len(record.cells)]
        fitting = sum(found == kind for found, kind in kinds)
        return fitting, sum(found != "missing" for found, _ in kinds) - fitting

    def _is_title(self, record: Record) -> bool:
        """A few words. A row of full width is one only if they stand where values should, or above a header."""
        if 2 * sum(map(bool, record.cells)) > self.width:
            return False
        is_word = self._kind(record.cells[0]) not in _QUANTITIES
        if is_word and (len(record.cells) < self.width or (self._fit(record)[1] > 0 and record.filled == 1)):
            return True
        below = (other for other in self._records[:_MAX_LABEL_ROWS] if other.line > record.line)
        return (is_word or len(record.cells) < self.width) and any(map(self._is_labels, below))

    def _is_data(self, record: Record) -> bool:
        fitting, other = self._fit(record)
        return fitting > 0 and not other and not self._is_numbered(record) and not self._is_title(record)

    def _is_labels(self, record: Record) -> bool:
        fitting, other = self._fit(record)
        return other >= min(2, len(self._kinds) or 1) and not fitting

    def _is_names(self, record: Record) -> bool:
        cells = [record.cells[at] for at in self._kinds if at < len(record.cells) and record.cells[at]]
        return (
            len(set(cells)) > 1
            and self._is_labels(record)
            and all(cell[0].isalpha() or cell[0] == "_" for cell in cells)
        )

    def _is_units(self, record: Record) -> bool:
        """Units in brackets, a line of dashes, or words over the numbers and nothing over the text."""
        if all(re.fullmatch(r"|\[.*\]|\(.*\)|:?--[-+]*:?", cell) for cell in record.cells):
            return True
        return self._is_names(record) and not any(cell for at, cell in enumerate(record.cells) if at not in self._kinds)

    def _may_be_header(self, record: Record) -> bool:
        return not self._kinds or self._fit(record)[1] > 0 or self._is_numbered(record)

    def _is_numbered(self, record: Record) -> bool:
        """Whether numbers name the columns: pandas counts them from 0, and statistics have one a year."""
        above = [other for other in self._records[:_MAX_LABEL_ROWS] if other.line < record.line]
        if any(2 * sum(map(bool, other.cells)) > self.width for other in above):
            return False
        cells = dict(enumerate(record.cells[:500]))
        numbers = {at: n.value for at, cell in cells.items() if at in self._kinds and (n := any_number(cell))}
        below = [other.cells for other in self._records if other.line > record.line and len(other.cells) >= len(cells)]
        words = {at: [row[at] for row in below] for at, cell in cells.items() if cell and at not in numbers}
        if not numbers or any(cells[at] in column for at, column in words.items()):
            return False
        series = list(numbers.values())
        steps = {after - before for before, after in pairwise(series)}
        is_count = steps <= {1} and series[0] == 0 and all(cells[at].isdigit() for at in numbers)
        is_years = all(re.fullmatch("(19|20)[0-9][0-9]", cells[at]) for at in numbers) and 0 not in steps
        if len(series) > 2 and (is_count or (is_years and steps in ({1}, {-1}))):
            return True
        if len(below) < 5 or not (is_years or min(steps, default=1) > 0):
            return False
        # Shorter or looser series also occur in data, so the rows below must be unlike this one.
        has_new_label = any(3 * len(set(column)) <= len(column) for column in words.values())
        is_unlike = all(_stands_out(number, [row[at] for row in below[:50]]) for at, number in numbers.items())
        if len(series) > 1 and (is_count or is_years):
            return has_new_label or is_unlike
        if len(series) > 2 and len(steps) == 1:
            return is_unlike or (has_new_label and series[0] == 1)
        return has_new_label and is_unlike and (is_count or is_years or len(series) > 2)

    def _header_score(self, record: Record) -> tuple[int, int, int]:
        """A header is wide, holds no values, and has different names that are not units in brackets."""
        names = {cell for cell in record.cells if cell and cell[0] not in "[("}
        is_values = self._fit(record)[0] > 0 and any(self._is_wide(r) for r in self._records if r.line < record.line)
        return self._is_wide(record), -is_values, len(names)

    def _is_wide(self, record: Record) -> bool:
        return not self._is_title(record) and len(record.cells) >= self.width - 1


def _stands_out(number: float, cells: list[str]) -> bool:
    """Whether it is a whole number above fractions, or far from all the values of its column."""
    values = [found.value for found in map(any_number, cells) if found]
    if not values:
        return False
    if number.is_integer() and sum(value.is_integer() for value in values) < len(values) / 4:
        return True
    margin = (max(values) - min(values)) / 2
    return not min(values) - margin <= number <= max(values) + margin
