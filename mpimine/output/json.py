"""Rules as strict JSON, one a line. This is the format that loads again; see docs/formats.md."""

import json
import math
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, TextIO

import numpy as np

from mpimine.base.errors import InputError, MpimineError, reason
from mpimine.base.keys import from_ends
from mpimine.base.reading import require_version
from mpimine.base.settings import KINDS
from mpimine.model.rule_table import BASE, RANGE_RECORD, REGION_RECORD, RuleTable, by_type
from mpimine.model.search_space import SearchSpace
from mpimine.result import Run

FORMAT, VERSION = "mpimine-rules", 1


def write_json(run: Run, file: TextIO) -> None:
    table = run.table
    space = table.space.stored()
    for family, base in zip(space["families"], table.bases.tolist(), strict=True):
        family.update(zip(BASE.names or (), base, strict=True))
    head = {"format": FORMAT, "version": VERSION, "rows": space.pop("rows"), "mined_rows": table.mined_rows}
    head |= {"ranks": run.ranks, "settings": run.settings, "timings": run.timings}
    head |= {"notes": run.notes, **space}
    file.write("{" + "".join(f'"{name}": {json.dumps(value, allow_nan=False)},\n ' for name, value in head.items()))
    file.write('"rules": [')
    separator = "\n"
    for fields in table.chunks():
        template = "  {" + ", ".join(f'"{name}": %s' for name in fields) + "}"
        rows = zip(*(encoded(values, strict) for values in fields.values()), strict=True)
        file.write(separator + ",\n".join([template % row for row in rows]))
        separator = ",\n"
    file.write("\n ]}\n")


def strict(value: Any) -> str:
    """JSON with infinities as strings."""
    if isinstance(value, tuple):
        return "[" + ", ".join(map(strict, value)) + "]"
    return f'"{value}"' if isinstance(value, float) and math.isinf(value) else json.dumps(value)


def encoded(values: list[Any], encode: Callable[[Any], str]) -> Iterable[Any]:
    """What formats as `encode` would, found for a whole field at once: there can be millions of rules."""
    types = set(map(type, values))
    if len(types - {type(None)}) == 1 and tuple not in types and (str in types or len(set(values[:64])) < 16):
        return map(cache(encode), values)
    if types <= {int, float} and (types == {int} or math.isfinite(sum(values))):
        return values
    return map(encode, values)


def read_json(path: str) -> Run:
    try:
        with open(path, encoding="utf-8-sig") as file:
            stored = json.load(file)
        if not isinstance(stored, dict) or stored.get("format") != FORMAT:
            raise InputError(f"{path} is not a file of rules. Give one that mpimine wrote with -o FILE.json.")
        require_version(path, stored["version"], VERSION)
        space = SearchSpace.restored(stored)
        bases = np.array([tuple(family[name] for name in BASE.names or ()) for family in stored["families"]], BASE)
        records = _records(stored["rules"], space, stored["settings"]["shape"] is not None)
        table = RuleTable(space, records, bases, stored["mined_rows"], stored["settings"]["holdout"] is not None)
        return Run(table, stored["settings"], stored["ranks"], stored["timings"], stored["notes"])
    except MpimineError:
        raise
    except (OSError, ValueError, LookupError, TypeError, OverflowError) as error:
        raise InputError(f"cannot load {path}: {reason(error)}. Give a file that mpimine wrote as JSON.") from error


def _records(rules: list[dict[str, Any]], space: SearchSpace, is_regions: bool) -> Any:
    records = np.zeros(len(rules), REGION_RECORD if is_regions else RANGE_RECORD)
    families = {(family.given, family.target): place for place, family in enumerate(space.families)}
    places = {column.name: place for place, column in enumerate(space.attributes)}
    records["family"] = [families[rule["given"], rule["target"]] for rule in rules]
    records["kind"] = [KINDS.index(rule["kind"]) for rule in rules]
    for name in ("exact", "rows", "hits", "bound", "p_value", *(("alone", "adds") if is_regions else ())):
        records[name] = [np.nan if rule[name] is None else rule[name] for rule in rules]
    for name in ("holdout_rows", "holdout_hits"):
        records[name] = [rule.get(name, 0) for rule in rules]
    if is_regions:
        for record, rule in zip(records, rules, strict=True):
            pair = record["attribute"], record["second"] = [places[name] for name in rule["attributes"]]
            columns = [space.attributes[place] for place in pair]
            record["boxes"] = np.array([list(map(from_ends, box, columns)) for box in rule["boxes"]])
        return records
    records["attribute"] = [places[rule["attribute"]] for rule in rules]
    for column, alike in by_type(space, records["attribute"]):
        for end in ("low", "high"):
            records[end][alike] = from_ends([rules[index][end] for index in np.flatnonzero(alike)], column)
    return records
