"""What each command does. Each imports what it alone needs, as imports are half of a short run."""

from dataclasses import replace
from functools import partial
from typing import Any

from mpimine.base.errors import InputError, plural
from mpimine.base.log import Log, print_error
from mpimine.base.options import texts, whole
from mpimine.base.settings import OPTIONS, Settings
from mpimine.base.writing import check_writable
from mpimine.cli.streams import standard_output
from mpimine.job import mining
from mpimine.job.opening import open_table, require_same_arguments
from mpimine.model.run import Run
from mpimine.output.remarks import NO_RULE
from mpimine.output.saving import format_of_output, save, write
from mpimine.output.table import table_text
from mpimine.parallel.world import World
from mpimine.query.roles import assign_roles
from mpimine.tables.paths import format_by_name

Options = dict[str, Any]


def run_command(options: Options, world: World) -> None:
    require_same_arguments(options, world)
    log = Log(verbose=world.is_root and not options["quiet"])
    if "top" in options:
        options["top"] = options["top"] and whole(0)("top", options["top"])
        if options["sql_dialect"] is not None:
            from mpimine.conditions.sql import check_dialect

            check_dialect(options["sql_dialect"])
        for path in options["output"]:
            format_of_output(path)
    _COMMANDS[options["command"]](options, world, log)


def _mine(options: Options, world: World, log: Log) -> None:
    run = mining.mine(options["command"], options["data"], _settings(options), world, log, options["output"])
    _show(run, options)
    if run and run.advice:
        log.say(run.advice)


def _example(options: Options, world: World, log: Log) -> None:
    from mpimine.output.synthetic import bank_example

    log.say("no data given, so this is the built-in example: synthetic bank customers")
    run = mining.mine("mine", bank_example(), {}, world, log)
    if run is not None:
        space = replace(run.table.space, source="synthetic bank example")
        _show(run._replace(table=run.table._replace(space=space)), options | {"top": 8})
    log.say("to mine your own table: mpimine DATA.csv [--target COLUMN]. For all options: mpimine --help")


def _rules(options: Options, world: World, log: Log) -> None:
    if world.is_root:
        check_writable(options["output"], [options["path"]])
        thresholds = Settings.parse(_settings(options)).thresholds
        _show(mining.mine_saved_counts(options["path"], thresholds, log), options)


def _apply(options: Options, world: World, log: Log) -> None:
    from mpimine.job import applying
    from mpimine.output.flags import check_flags, is_folder, write_flags
    from mpimine.output.json import read_json
    from mpimine.output.part_folders import check_folder
    from mpimine.output.shared_files import require_shared_folder

    path, outputs = options["flags"], options["output"]
    if path is not None and not is_folder(path):
        outputs = [*outputs, path]
    world.from_root(lambda: check_writable(outputs, [options["path"]]))
    saved = world.from_root(lambda: read_json(options["path"]))._replace(open_ends=options["open_ends"])
    if not len(saved.table.records):
        raise InputError(f"{options['path']} holds no rule to apply. Mine again with lower thresholds.")
    kept = texts("keep", options["keep"])
    rules = saved.table.rules(saved.table.records)
    check_flags(path, kept, rules)
    if path is not None and is_folder(path):
        world.from_root(lambda: check_folder(path, [options["path"], *outputs], options["data"]))
        require_shared_folder(world, path)
    flags = None if path is None else applying.FlagRequest(partial(write_flags, path, rules, world, log), kept)
    _show(applying.apply(saved, options["data"], _settings(options), world, log, outputs, flags), options)


def _inspect(options: Options, world: World, log: Log) -> None:
    from mpimine.output.inspection import inspection_text
    from mpimine.query.missing_counts import count_missing

    settings = Settings.parse(_settings(options))
    with open_table(options["data"], settings, world, log) as scanner:
        roles, missing = assign_roles(scanner, settings, {}, ()), count_missing(scanner)
    if world.is_root:
        with standard_output() as out:
            out.write(inspection_text(scanner.table, roles, missing))


def _convert(options: Options, world: World, log: Log) -> None:
    from mpimine.output.conversion import convert  # with h5py
    from mpimine.output.shared_files import require_shared_folder

    settings, path = Settings.parse(_settings(options)), options["output"]
    if format_by_name(path) != "hdf5":
        raise InputError(f"convert writes HDF5, so end the name of {path} in .h5.")
    world.from_root(lambda: check_writable([path], []))
    require_shared_folder(world, path)
    with open_table(options["data"], settings, world, log, [path]) as scanner:
        columns = convert(scanner, settings, path)
    log.say(f"wrote {path}: {plural(scanner.table.rows, 'row')}, {plural(columns, 'column')}")


def _generate(options: Options, world: World, log: Log) -> None:
    from mpimine.output.synthetic import INSIDE, OUTSIDE, write_table

    if world.is_root:
        planted = write_table(*(options[name] for name in ("path", "rows", "numeric", "boolean", "seed")))
        log.say(f"wrote {options['path']}: synthetic, each target {INSIDE:.0%} in its range and {OUTSIDE:.0%} outside")
        with standard_output() as out:
            out.writelines("{attribute} in [{low!r}, {high!r}] => {target}\n".format(**rule) for rule in planted)


def _settings(options: Options) -> Options:
    """Without what concerns only the command."""
    return {name: value for name, value in options.items() if name in OPTIONS}


def _show(run: Run | None, options: Options) -> None:
    if run is None:
        return
    run = run._replace(open_ends=options["open_ends"], sql_dialect=options["sql_dialect"])
    save(run, options["output"])
    with standard_output(None if options["format"] == "table" else "utf-8") as out:
        if options["format"] == "table":
            out.write(table_text(run, options["top"]))
            return
        write(run, options["format"], out)
    if not len(run.table.records):
        print_error(f"mpimine: {NO_RULE}")


_COMMANDS = {
    "mine": _mine,
    "subgroups": _mine,
    "regions": _mine,
    "example": _example,
    "rules": _rules,
    "apply": _apply,
    "inspect": _inspect,
    "convert": _convert,
    "generate": _generate,
}
