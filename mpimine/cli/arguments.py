"""The commands and their options. Values stay text here; `settings` checks them."""

import argparse
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, NoReturn

from mpimine.base.errors import InputError, nearest_word
from mpimine.base.options import OptionGroup, flag, options_of
from mpimine.base.settings import Reading, Running, Search, Thresholds
from mpimine.base.version import VERSION
from mpimine.cli.streams import standard_output


class Command(NamedTuple):
    description: str
    operands: str
    groups: tuple[type[OptionGroup], ...]  # of the settings that it takes


_GROUP_TITLES: dict[type[OptionGroup], str] = {
    Search: "what to search",
    Thresholds: "thresholds",
    Running: "running",
    Reading: "reading (detected unless given)",
}
_ALL = tuple(_GROUP_TITLES)
COMMANDS = {
    "mine": Command("Find the best range of every numeric column for every yes/no column.", "DATA...", _ALL),
    "subgroups": Command("Find the best combinations of conditions on all kinds of columns.", "DATA...", _ALL),
    "regions": Command("Find the best region in the plane of every two numeric columns.", "DATA...", _ALL),
    "apply": Command("Measure saved rules on other data, and mark its rows.", "RULES.json DATA...", (Running, Reading)),
    "inspect": Command("Show how a table is read, and the role of each column.", "DATA...", (Running, Reading)),
    "convert": Command("Rewrite a table in the layout that scans fastest.", "DATA... -o OUT.h5", (Running, Reading)),
    "generate": Command("Write seeded test data with planted ranges.", "OUT --rows N", ()),
    "rules": Command("Optimize saved counts under new thresholds, without the data.", "COUNTS.h5", (Thresholds,)),
}
_CONDITIONS = """conditions:
  y    not y    y=yes    job == "retired"    quality >= 7    age in [30, 40]
  job in ("student", "retired")    `fixed acidity` > 7    debt is missing
  0 < x < 20    joined by and (&), or (|), not and brackets
"""


class _Parser(argparse.ArgumentParser):
    verbose = True

    def error(self, message: str) -> NoReturn:
        flags = [word.partition("=")[0] for word in message.split() if word.startswith("--")]
        unknown = [flag for flag in flags if "unrecognized" in message]
        if unknown and (others := [name for name in COMMANDS if unknown[0] in _parser(name)._option_string_actions]):
            raise InputError(f"{unknown[0]} is not an option of `{self.prog}`, only of: {', '.join(others)}.")
        near = nearest_word(unknown[0], self._option_string_actions) if unknown else None
        raise InputError(f"{message}. " + (f"Did you mean {near}?" if near else f"See `{self.prog} --help`."))

    def _print_message(self, message: str, file: Any = None) -> None:
        if self.verbose:
            with standard_output() as out:
                out.write(message)


def parse_arguments(arguments: Sequence[str], verbose: bool) -> dict[str, Any]:
    """With no argument at all, the command is `example`."""
    words, command = _with_values_attached(arguments), "mine"
    if words and words[0] in COMMANDS:
        command = words.pop(0)
    parser = _parser(command)
    parser.verbose = verbose
    if not arguments:
        words, command = ["-"], "example"
    return vars(parser.parse_intermixed_args(words)) | {"command": command}


def _with_values_attached(arguments: Sequence[str]) -> list[str]:
    """argparse would take `-9.9e9` or `-inf` for an option."""
    words: list[str] = []
    for word in arguments:
        if words and words[-1] in ("--missing", "--min-mean"):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _parser(command: str) -> _Parser:
    description, operands, groups = COMMANDS[command]
    epilog = _CONDITIONS if Search in groups else ""
    if command == "mine":
        epilog += "\nother commands (mpimine COMMAND --help):\n"
        epilog += "".join(f"  {name:11}{other.description}\n" for name, other in COMMANDS.items() if name != "mine")
    parser = _Parser(
        prog="mpimine" if command == "mine" else f"mpimine {command}",
        usage=f"%(prog)s {operands} [options]",
        description=description,
        epilog=epilog,
        formatter_class=partial(argparse.HelpFormatter, width=80),  # to check arguments; finding the width loads shutil
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"mpimine {VERSION}")
    parser.add_argument("-q", "--quiet", action="store_true", help="no notes and no progress")
    _add_operands(parser, command)
    for group in groups:
        _add_settings(parser.add_argument_group(_GROUP_TITLES[group]), group, command)
    if Thresholds in groups or command == "apply":
        add = parser.add_argument_group("output").add_argument
        add("--format", choices=("table", "json", "csv", "sql"), default="table", help="of standard output (table)")
        add("--top", metavar="N", help="lines in the table; 0 for every rule (40)")
        add("--open-ends", action="store_true", help="in SQL and in apply, drop ends beyond which no mined value lay")
        add("--sql-dialect", metavar="NAME", help="duckdb sqlite postgres mysql bigquery spark snowflake (standard)")
        add("-o", "--output", metavar="FILE", action="append", default=[], help="all rules: .json .csv .sql or .html")
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    return parser


def _add_operands(parser: _Parser, command: str) -> None:
    add = parser.add_argument
    if command == "apply":
        add("path", metavar="RULES.json", help="a file written with -o")
        add("--flags", metavar="OUT", help="a yes/no column for each rule: .parquet, .csv or FOLDER/; needs no target")
        add("--keep", metavar="COLUMN", action="append", default=[], help="copy it into the flags; repeatable")
    if command == "generate":
        add("path", metavar="OUT", help="a name that ends in .h5, .parquet or .csv")
        add("--rows", metavar="N", required=True)
        add("--numeric", metavar="A", default=8, help="float64 columns (8)")
        add("--boolean", metavar="B", default=8, help="Boolean columns (8)")
        add("--seed", metavar="K", default=0, help="(0)")
    elif command == "rules":
        add("path", metavar="COUNTS.h5", help="a file written with --save-counts")
    else:
        add("data", metavar="DATA", nargs="+", help="files, folders or globs of HDF5, Parquet, text or Excel")
    if command == "convert":
        add("-o", "--output", metavar="OUT.h5", required=True)


def _add_settings(section: Any, group: type[OptionGroup], command: str) -> None:
    """A flag for each option that `settings` declares in the group."""
    for name, option in options_of(group).items():
        if option.commands and command not in option.commands:
            continue
        details: dict[str, Any] = {"dest": name, "default": None, "help": option.help.replace("%", "%%")}
        if option.metavar is None:
            section.add_argument(flag(name), action="store_true", **details)
        else:
            action = "append" if option.is_repeatable else "store"
            section.add_argument(flag(name), action=action, metavar=option.metavar, **details)
        if option.negation:
            section.add_argument(flag(f"no_{name}"), action="store_false", **details | {"help": option.negation})
