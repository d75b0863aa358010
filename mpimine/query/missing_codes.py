"""Decides, on whole columns, where each `--missing` code applies.

A code that names no column spares a two-valued column of which it is one value: `--missing 0` must not delete
every "no" of a target. A column is read until it has shown more values than that, and its codes have turned up.
"""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Sequence

import numpy as np

from mpimine.base.columns import BOOLEAN_PAIRS, MISSING_WORDS, Values
from mpimine.base.errors import listing
from mpimine.parallel.world import World
from mpimine.scan.blocks import blocks_of_open_columns
from mpimine.scan.scanner import Scanner
from mpimine.tables.missing import Code, code_values
from mpimine.tables.table import Table


class _CodeSurvey:
    def __init__(self, table: Table, names: Sequence[str]) -> None:
        self._codes = {name: code_values(table.codes.of(name), table.columns[name]) for name in names}
        self._booleans = {name for name in names if table.columns[name].kind == "boolean"}
        self._everywhere = table.codes.everywhere
        self.values: dict[str, set[Code]] = {name: set() for name in names}  # all, or more than `_max_values`
        self.matched = {pair for part in table.parts for pair in part.matched_codes}

    def run(self, table: Table, start: int, stop: int) -> Iterator[int]:
        for block, names, done in blocks_of_open_columns(table, start, stop, self._open_columns):
            for name in names:
                self._add_block(name, block[name])
            yield done
        yield stop

    def combine(self, world: World) -> None:
        world.fold(self, _CodeSurvey._merged)

    def _merged(self, other: _CodeSurvey) -> _CodeSurvey:
        self.matched |= other.matched
        for name in self._open_columns():
            self.values[name] |= other.values[name]
        return self

    def spared(self, name: str, own_codes: Sequence[str]) -> list[str]:
        """The codes for all columns that this one keeps as values."""
        codes = self._codes[name]
        values = self.values[name] - {codes.get(code) for code in own_codes}
        shared = {code: value for code, value in codes.items() if code not in own_codes and value in values}
        if len(self.values[name]) > self._max_values(name):
            return []
        if len(values) == 2 or name in self._booleans:
            return list(shared)
        rest = values - set(shared.values())
        # Such as 0, 1 and 9 under the codes 0 and 9.
        return [code for code, value in shared.items() if _is_boolean_pair({value, *rest})]

    def _max_values(self, name: str) -> int:
        return len(self._codes[name]) + 2

    def _open_columns(self) -> list[str]:
        anywhere = {code for _, code in self.matched}.intersection(self._everywhere)
        return [
            name
            for name, codes in self._codes.items()
            if (codes and len(self.values[name]) <= self._max_values(name))
            or any(code not in anywhere and (name, code) not in self.matched for code in codes)
        ]

    def _add_block(self, name: str, values: Values) -> None:
        present, is_open = values.present(), len(self.values[name]) <= self._max_values(name)
        distinct: set[Code]
        if values.labels is not None:
            distinct = {values.labels[code].lower() for code in np.unique(present).tolist()}
        else:
            distinct = {value for value in self._codes[name].values() if (present == value).any()}
            if is_open:
                distinct.update(np.unique(present)[: self._max_values(name) + 1].tolist())
        self.matched.update((name, code) for code, value in self._codes[name].items() if value in distinct)
        if is_open:
            self.values[name].update(list(distinct)[: self._max_values(name) + 1])


def settle_missing_codes(scanner: Scanner, names: Sequence[str]) -> None:
    """Collective. Looks at these columns, tells the table which codes to apply, and notes what may surprise."""
    table, codes = scanner.table, scanner.table.codes
    if not codes:
        return
    table.spare({name: codes.of(name) for name in names})  # so that the survey sees the codes
    survey = _CodeSurvey(table, names)
    scanner.scan(survey, "survey")
    spared, matched = scanner.world.from_root(
        lambda: ({name: survey.spared(name, codes.by_column.get(name, ())) for name in names}, survey.matched)
    )
    table.spare({name: kept for name, kept in spared.items() if kept})
    for code in codes.everywhere:
        if columns := [name for name in names if code in spared[name]]:
            scanner.log.note(
                f"--missing {code!r} spares {listing(map(repr, columns), 5)}, of which it is one of two values. "
                f"To apply it there too, add --missing {shlex.quote(f'{columns[0]}={code}')}"
            )
    found = {code for _, code in matched}
    unmatched = [(code, code) for code in codes.everywhere if code not in found]
    for name in names:
        unmatched += [(f"{name}={code}", code) for code in codes.by_column.get(name, ()) if (name, code) not in matched]
    # The usual words are missing before any code is looked for.
    if tokens := listing((repr(typed) for typed, code in unmatched if code.lower() not in MISSING_WORDS), 5):
        scanner.log.note(f"--missing {tokens} matches nothing in the columns that are used. Check the spelling.")


def _is_boolean_pair(values: set[Code]) -> bool:
    return values == {0, 1} or any(values == set(pair) for pair in BOOLEAN_PAIRS)
