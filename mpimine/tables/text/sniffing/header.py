"""Finds the header among titles, rows of labels and rows of data."""

import re
from collections import Counter
from itertools import pairwise

from mpimine.base.errors import InputError
from mpimine.base.settings import Reading
from mpimine.tables.parts import MAX_COLUMNS
from mpimine.tables.text.sniffing.cells import QUANTITIES, Record, any_number, kind_of, split_records, usual_width

_MAX_LABEL_ROWS = 50
_PLACEHOLDER = re.compile(r"(?:[a-z]|col|column|field|var)[ _]?\d+", re.IGNORECASE)
_UNIT = re.compile(r"[kcm]?[gms](?:/\w+)?|%|°.?|deg.*|years?|days?|EUR|USD")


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
        self._has_quantities = any(kind in QUANTITIES for kind in self._kinds.values())

    def split(self, options: Reading) -> tuple[Record | None, int]:
        """(the header, the index of the first record of data)."""
        records = self._records
        top = 0
        if options.skip_rows is None:
            top = next((i for i, record in enumerate(records) if not self._is_title(record)), 0)
        if options.header is not None or options.skip_rows is not None:
            has_header = self._may_be_header(records[top]) if options.header is None else options.header
            return records[top] if has_header else None, top + has_header
        near = range(top, min(len(records), top + _MAX_LABEL_ROWS))
        above = next((i for i in near if self._is_data(records[i])), top + 1)
        labels = [i for i in range(top, above) if self._may_be_header(records[i])]
        if not labels:
            return None, top
        best = labels[0]
        for later in labels[1:]:
            if self._gives_way(records[best], records[later]):
                best = later
        has_units = best + 1 < above and self._is_units(records[best + 1])
        return records[best], best + 1 + has_units

    def could_be_data(self, header: Record) -> bool:
        """Whether the header could as well be a row of data with a stray word."""
        kinds = (self._kind(header.cells[at]) for at in self._kinds if at < len(header.cells))
        return any(kind in QUANTITIES for kind in kinds) or bool(self._recurring(header))

    def could_be_header(self, record: Record) -> bool:
        """Whether a row that is read as data has new words wherever numbers belong."""
        return self._has_quantities and self._is_labels(record) and not self._recurring(record)

    def commented_header(self, lines: list[str], top: int, delimiter: str) -> Record | None:
        """The last comment, if it names the columns as `numpy.savetxt` does."""
        line = max((place for place in range(top) if lines[place].strip()), default=0)
        found = split_records([re.sub(r"^\s*#+(?! of |\s*[,;|])", "", lines[line])], 0, delimiter)
        is_header = found and len(found[0].cells) == self.width and self._may_be_header(found[0])
        return Record(line, line + 1, found[0].cells) if is_header and not self.could_be_data(found[0]) else None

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

    def _recurring(self, record: Record) -> set[int]:
        """The columns that have the row's value again below. Among numbers, a copy may be the header repeated."""
        below = [other.cells for other in self._records if other.line > record.line]
        below = [row for row in below if row != record.cells or not self._has_quantities]
        values = [(at, cell) for at, cell in enumerate(record.cells[:500]) if self._kind(cell) != "missing"]
        return {at for at, cell in values if any(at < len(row) and row[at] == cell for row in below)}

    def _is_title(self, record: Record) -> bool:
        """A few words. A row of full width is one only if they stand where values should, or above a header."""
        is_whole = len(record.cells) >= self.width
        if 2 * sum(map(bool, record.cells)) > self.width or (is_whole and self._recurring(record)):
            return False
        is_word = self._kind(record.cells[0]) not in QUANTITIES
        if is_word and (not is_whole or (self._fit(record)[1] > 0 and record.filled == 1)):
            return True
        below = (other for other in self._records[:_MAX_LABEL_ROWS] if other.line > record.line)
        return (is_word or not is_whole) and any(map(self._is_labels, below))

    def _is_data(self, record: Record) -> bool:
        fitting, other = self._fit(record)
        return fitting > 0 and not other and not self._is_numbered(record) and not self._is_title(record)

    def _is_labels(self, record: Record) -> bool:
        fitting, other = self._fit(record)
        return other >= min(2, len(self._kinds) or 1) and not fitting

    def _gives_way(self, upper: Record, lower: Record) -> bool:
        """Whether a row only stands above the header: it names groups of columns, or numbers them as `X1, X2`."""
        if self._is_title(upper) or len(upper.cells) < self.width - 1:
            return True
        names, others = ({cell for cell in row.cells[1:] if cell} for row in (upper, lower))
        is_numbering = 2 * sum(bool(_PLACEHOLDER.fullmatch(cell)) for cell in upper.cells) > self.width
        is_names = self.could_be_header(lower) and all(cell[0].isalpha() or cell[0] == "_" for cell in others)
        return is_names and (len(others) > len(names) or (is_numbering and len(others) == len(names) > 1))

    def _is_units(self, record: Record) -> bool:
        """Units in brackets, a line of dashes, or such as `kg` over the numbers and nothing over the text."""
        if all(re.fullmatch(r"|\[.*\]|\(.*\)|:?--[-+]*:?", cell) for cell in record.cells):
            return not self._recurring(record)
        over_text = [cell for at, cell in enumerate(record.cells) if at not in self._kinds]
        return self.could_be_header(record) and any(map(_UNIT.fullmatch, record.cells)) and not any(over_text)

    def _may_be_header(self, record: Record) -> bool:
        """Whether it has a word that is new to its column, or numbers that name the columns."""
        kinds, recurring = map(self._kind, record.cells[:500]), self._recurring(record)
        new = {at for at, kind in enumerate(kinds) if kind not in ("missing", self._kinds.get(at))} - recurring
        return bool(new and (not self._kinds or self._fit(record)[1] > 0)) or self._is_numbered(record)

    def _is_numbered(self, record: Record) -> bool:
        """Whether numbers name the columns: pandas counts them from 0, and statistics have one a year."""
        above = [other for other in self._records[:_MAX_LABEL_ROWS] if other.line < record.line]
        if any(2 * sum(map(bool, other.cells)) > self.width for other in above):
            return False
        cells, recurring = record.cells[:500], self._recurring(record)
        numbers = {at: n.value for at, cell in enumerate(cells) if at in self._kinds and (n := any_number(cell))}
        words = {at for at, cell in enumerate(cells) if cell} - numbers.keys()
        series = list(numbers.values())
        steps = {after - before for before, after in pairwise(series)}
        if not series or words & recurring or len(steps) > 1 or 0 in steps:
            return False
        is_count = steps <= {1} and series[0] == 0 and all(cells[at].isdigit() for at in numbers)
        is_years = all(re.fullmatch("(19|20)[0-9][0-9]", cells[at]) for at in numbers)
        # Such series also occur in data, so there must be a second sign of a header.
        below = [row.cells for row in self._records if row.line > record.line and len(row.cells) >= len(cells)]
        is_over_labels = any(3 * len({row[at] for row in below}) <= len(below) > 4 for at in words)
        is_over_fractions = len(below) > 4 and all(
            cells[at].isdigit() and 4 * sum(row[at].isdigit() for row in below) < len(below) for at in numbers
        )
        signs = (is_count or is_years) + (len(series) > 2) + is_over_fractions + (is_over_labels and len(series) > 1)
        return signs > 1
