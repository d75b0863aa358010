"""Rules as strict JSON, one a line. This is the format that loads again; see docs/formats.md."""

import json
import math
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, TextIO

import numpy as np
import orjson

from mpimine.base.columns import Array
from mpimine.base.errors import InputError, MpimineError, reason
from mpimine.base.kinds import KIND_NAMED
from mpimine.base.reading import require_version
from mpimine.kernels.files import interleave
from mpimine.model.counts import HOLDOUT_COUNTS
from mpimine.model.forms import form_of
from mpimine.model.rule_table import (
    BASE,
    BASE_SUMS,
    MEASURES,
    OTHER_BASE,
    SUMS,
    Fields,
    NewData,
    NewMeasures,
    RuleForm,
    RuleTable,
    Sums,
)
from mpimine.model.run import Run
from mpimine.model.search_space import SearchSpace
from mpimine.model.sums import MINED_SUMS
from mpimine.output.display import restore_display, stored_display

FORMAT, VERSION = "mpimine-rules", 3


def write_json(run: Run, file: TextIO) -> None:
    table = run.table
    space = table.space.stored()
    for family, base in zip(space["families"], table.bases.tolist(), strict=True):
        family.update(zip(BASE.names or (), base, strict=True))
    head = {
        "format": FORMAT,
        "version": VERSION if run.settings.get("simple") else table.format_version,  # null ends and `other_than`
        "rows": space.pop("rows"),
        "mined_rows": table.mined_rows,
    }
    if table.sums:
        head["mined_weight"] = table.sums.mined_weight
        for family, sums in zip(space["families"], table.sums.bases.tolist(), strict=True):
            family.update(zip(MINED_SUMS, sums, strict=True))
    for sample, bases in table.known_bases.items():
        for family, (rows, *sums) in zip(space["families"], bases.tolist(), strict=True):
            if not math.isnan(rows):
                family[sample] = dict(zip(OTHER_BASE, (int(rows), *sums), strict=True))
    if table.new_data:
        head["new_data"] = table.new_data._asdict()
    head |= {"ranks": run.ranks, "settings": run.settings, "timings": run.timings}
    head |= {"notes": run.notes, "paths": run.paths, **space, "display": stored_display(run)}
    file.write("{" + "".join(f'"{name}": {json.dumps(value, allow_nan=False)},\n ' for name, value in head.items()))
    file.write('"rules": [')
    for number, fields in enumerate(table.chunks()):
        file.write(_rule_lines(fields).removeprefix("" if number else ","))
    file.write("\n ]}\n")


def _rule_lines(fields: Fields) -> str:
    """Each rule comes after a comma and a line break. There can be millions, so no value gets a string of its own."""
    if not fields["kind"]:
        return ""
    first, *others = fields
    prefixes = [f',\n  {{"{first}": '.encode(), *(f', "{name}": '.encode() for name in others)]
    return interleave(prefixes, [_json_lines(values) + b"\n" for values in fields.values()], b"}").decode()


def strict(value: Any) -> str:
    """JSON with infinities as strings."""
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{name}": {strict(item)}' for name, item in value.items()) + "}"
    if isinstance(value, tuple | list):
        return "[" + ", ".join(map(strict, value)) + "]"
    return f'"{value}"' if isinstance(value, float) and math.isinf(value) else json.dumps(value)


def _json_lines(values: list[Any]) -> bytes:
    """Python is slow to print numbers, so a whole field of them is printed in one call."""
    if set(map(type, values)) <= {int, float, bool, type(None)} and math.isfinite(sum(filter(None, values))):
        return orjson.dumps(values)[1:-1].replace(b",", b"\n")
    return "\n".join(encoded(values, strict)).encode()


def encoded(values: list[Any], encode: Callable[[Any], str]) -> Iterable[Any]:
    """What formats as `encode` would, found for a whole field at once: there can be millions of rules."""
    types = set(map(type, values))
    if (
        len(types - {type(None)}) == 1
        and types.isdisjoint((tuple, list))
        and (str in types or len(set(values[:64])) < 16)
    ):
        return map(cache(encode), values)
    if types <= {int, float} and (types == {int} or math.isfinite(sum(values))):
        return values
    return map(encode, values)


def read_json(path: str) -> Run:
    try:
        with open(path, encoding="utf-8-sig") as file:
            stored = json.load(file, parse_constant=_refuse_constant)
        if not isinstance(stored, dict) or stored.get("format") != FORMAT:
            raise InputError(f"{path} is not a file of rules. Give one that mpimine wrote with -o FILE.json.")
        require_version(path, int(stored["version"]), VERSION)
        settings = stored["settings"]
        space, form = SearchSpace.restored(stored, settings), form_of(settings)
        np.array(space.limits or (), np.int64)  # overflows if a program has rounded them to floats
        bases = np.array([tuple(family[name] for name in BASE.names or ()) for family in stored["families"]], BASE)
        records = _records(stored["rules"], space, form)
        table = RuleTable(space, form, records, bases, stored["mined_rows"], settings["holdout"] is not None)
        if space.has_sums:
            sums = np.array([tuple(family[name] for name in MINED_SUMS) for family in stored["families"]], BASE_SUMS)
            table = table._replace(sums=Sums(sums, stored["mined_weight"], settings["lowest"]))
        profiles = restore_display(stored.get("display"), records["conditions"])
        if stored["rules"] and "new_rows" in stored["rules"][0]:
            names = ("new_rows", "new_hits", "new_weight", "new_total", "new_base_rate")
            measures = [NewMeasures(*(rule[name] for name in names)) for rule in stored["rules"]]
            table = table.with_new(measures, NewData(**stored["new_data"]) if "new_data" in stored else None)
        table = table._replace(known_bases=_known_bases(stored["families"]))
        run = Run(table, profiles, stored["notes"], settings, stored["ranks"], stored["timings"])
        return run._replace(paths=stored.get("paths", ()))
    except MpimineError:
        raise
    except (OSError, ValueError, LookupError, TypeError, OverflowError) as error:
        why = f"{error} is missing or unknown" if isinstance(error, KeyError) else reason(error)
        raise InputError(f"cannot load {path}: {why}. Give a file as mpimine wrote it with -o FILE.json.") from error


def _known_bases(families: list[dict[str, Any]]) -> dict[str, Array]:
    unknown = dict.fromkeys(OTHER_BASE, math.nan)
    return {
        sample: np.array([[family.get(sample, unknown)[name] for name in OTHER_BASE] for family in families], float)
        for sample in ("holdout", "new")
    }


def _refuse_constant(word: str) -> None:
    raise ValueError(f"{word} is not JSON")


def _records(rules: list[dict[str, Any]], space: SearchSpace, form: RuleForm) -> Array:
    families = {(family.given, family.target): index for index, family in enumerate(space.families)}
    rules, measures = list(map(_with_counts, rules)), {}
    for name, dtype in (*MEASURES, *form.extra_measures):
        # A null becomes NaN. Only a run with a holdout has its counts.
        values = [rule.get(name, 0) if name in HOLDOUT_COUNTS else rule[name] for rule in rules]
        measures[name] = np.array(values, dtype)
    for name, dtype in (*form.further_record_fields, *(SUMS if space.has_sums else ())):
        measures[name] = np.array([rule.get(name, 0) for rule in rules], dtype)
    return form.records(
        form.restore_conditions(space, rules),
        space.has_sums,
        family=[families[rule["given"], rule["target"]] for rule in rules],
        kind=[KIND_NAMED[rule["kind"]].code for rule in rules],
        **measures,
    )


def _with_counts(rule: dict[str, Any]) -> dict[str, Any]:
    """With what a record has under other names: an average's hits are its rows, and the total may be of hits."""
    for prefix in ("", "holdout_", "new_"):
        if (rows := rule.get(f"{prefix}rows")) is not None:
            hits, total = rule[f"{prefix}hits"], rule.get(f"{prefix}total")
            total = rule.get(f"{prefix}hit_weight", hits) if total is None else total
            if total is None:  # new data without the target
                rule |= dict.fromkeys(("new_weight", "new_total"))
                continue
            known = {
                "hits": rows if hits is None else hits,
                "weight": rule.get(f"{prefix}weight", rows),
                "total": total,
            }
            rule |= {prefix + name: value for name, value in known.items()}
    return rule
