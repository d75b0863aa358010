"""The commands and their options. Values stay text here; `settings` checks them."""

import argparse
import difflib
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from mpimine import __version__
from mpimine.base.errors import InputError

COMMANDS = {
    "mine": "Find the best range of every numeric column for every yes/no column.",
    "regions": "Find the best region in the plane of every two numeric columns.",
    "inspect": "Show how a table is read, and the role of each column.",
    "convert": "Rewrite a table in the layout that scans fastest.",
    "generate": "Write seeded test data with planted ranges.",
    "rules": "Optimize saved counts under new thresholds, without the data.",
}
_OVERVIEW = "other commands (mpimine COMMAND --help):\n" + "".join(
    f"  {name:10}{text}\n" for name, text in COMMANDS.items() if name != "mine"
)
_CONDITIONS = """conditions:
  y    not y    y=yes    job == "retired"    quality >= 7    age in [30, 40]
  job in ("student", "retired")    `fixed acidity` > 7    joined by and, or, not and brackets
"""


class _Parser(argparse.ArgumentParser):
    verbose = True

    def error(self, message: str) -> NoReturn:
        flags = [word.partition("=")[0] for word in message.split() if word.startswith("--")]
        unknown = [flag for flag in flags if "unrecognized" in message]
        near = difflib.get_close_matches(unknown[0], self._option_string_actions, 1) if unknown else []
        raise InputError(f"{message}. " + (f"Did you mean {near[0]}?" if near else f"See `{self.prog} --help`."))

    def _print_message(self, message: str, file: Any = None) -> None:
        if self.verbose:
            sys.stdout.write(message)


def parse_arguments(arguments: Sequence[str], verbose: bool) -> dict[str, Any]:
    """With no argument at all, the command is `example`."""
    words = _with_values_attached(arguments)
    command = words.pop(0) if words and words[0] in COMMANDS else "mine"
    parser = _parser(command)
    parser.verbose = verbose
    options = vars(parser.parse_intermixed_args(words if arguments else ["-"]))
    return options | {"command": command if arguments else "example"}


def _with_values_attached(arguments: Sequence[str]) -> list[str]:
    """argparse would take `-9.9e9` or `-inf` for an option."""
    words: list[str] = []
    for word in arguments:
        if words and words[-1] == "--missing":
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _parser(command: str) -> _Parser:
    mines = command in ("mine", "regions")
    parser = _Parser(
        prog="mpimine" if command == "mine" else f"mpimine {command}",
        usage="%(prog)s " + {"generate": "OUT --rows N", "rules": "COUNTS.h5"}.get(command, "DATA...") + " [options]",
        description=COMMANDS[command],
        epilog=(_CONDITIONS + "\n" + _OVERVIEW * (command == "mine")) if mines else None,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--version", action="version", version=f"mpimine {__version__}")
    add("-q", "--quiet", action="store_true", help="no notes and no progress")
    if command == "generate":
        add("path", metavar="OUT", help="a name that ends in .h5, .parquet or .csv")
        add("--rows", metavar="N", required=True)
        add("--numeric", metavar="A", default=8, help="float64 columns (8)")
        add("--boolean", metavar="B", default=8, help="Boolean columns (8)")
        add("--seed", metavar="K", default=0, help="(0)")
        return parser
    if command == "rules":
        add("path", metavar="COUNTS.h5", help="a file written with --save-counts")
    else:
        add("data", metavar="DATA", nargs="+", help="files, folders or globs of HDF5, Parquet, text or Excel")
    if command == "convert":
        add("-o", "--output", metavar="OUT.h5", required=True)
    if mines:
        _add_search(parser.add_argument_group("what to search").add_argument, command)
    if mines or command == "rules":
        _add_thresholds(parser.add_argument_group("thresholds").add_argument)
        _add_output(parser.add_argument_group("output").add_argument)
    if mines:
        _add_running(parser.add_argument_group("long runs").add_argument, command)
    if command != "rules":
        _add_reading(parser.add_argument_group("reading (detected unless given)").add_argument)
    return parser


def _add_search(add: Any, command: str) -> None:
    add("--numeric", metavar="NAME", action="append", help="an attribute, or a glob; repeatable (all numeric)")
    add("--target", metavar="COND", action="append", dest="targets", help="a conclusion; repeatable (all yes/no)")
    add("--given", metavar="COND", action="append", help="a premise; repeatable, each with rules of its own")
    add("--buckets", metavar="M", help="for each attribute (1000, or finest on a small table)")
    add("--sample-ratio", metavar="R", help="rows sampled for each bucket (40)")
    add("--seed", metavar="K", help="of the sample and the holdout (0)")
    add("--holdout", metavar="F", help="set this fraction of the rows aside, and measure each rule on it")
    if command == "mine":
        add("--exact", action="store_true", help="the optimum over all ranges, at any table size")
    else:
        add("--shape", default="rectangle", help="rectangle or x-monotone (rectangle)")
        add("--grid", metavar="G", default=32, help="buckets along each axis (32)")


def _add_thresholds(add: Any) -> None:
    add("--min-support", metavar="S", help="for confidence rules: 0.05 or 5%% (5%%)")
    add("--min-rows", metavar="N", help="the same, in rows")
    add("--min-confidence", metavar="C", help="for support and gain rules (50%%)")
    add("--min-lift", metavar="L", help="the same, as a multiple of each target's base rate")
    add("--kinds", metavar="LIST", help="of confidence,support,gain (all)")


def _add_output(add: Any) -> None:
    add("--format", choices=("table", "json", "csv"), default="table", help="of standard output (table)")
    add("--top", metavar="N", help="rules in the table; 0 for all (40)")
    add("-o", "--output", metavar="FILE", action="append", default=[], help="all rules, as .json, .csv or .html")


def _add_running(add: Any, command: str) -> None:
    add("--memory", metavar="SIZE", help="the budget of each rank, as in 512M (1G)")
    add("--checkpoint", metavar="DIR", help="save progress here, on USR1 or TERM and at intervals; resume from it")
    add("--checkpoint-interval", metavar="SECONDS", help="(300)")
    if command == "mine":
        add("--save-counts", metavar="FILE.h5", help="keep the counts, for `mpimine rules`")


def _add_reading(add: Any) -> None:
    add("--exclude", metavar="NAME", action="append", help="leave a column out; repeatable, globs")
    add("--missing", metavar="[COLUMN=]TOKEN", action="append", help="a code for missing values; repeatable")
    add("--table", metavar="PATH", help="which table of an HDF5 file, sheet of a workbook, or file of a zip")
    add("--delimiter", metavar="CHAR", help="a character, or tab, or space for runs of spaces")
    add("--decimal", metavar="MARK", help=". or ,")
    add("--date-order", metavar="ORDER", help="dmy or mdy")
    add("--encoding", metavar="NAME", help="such as utf-16 or cp1250")
    add("--skip-rows", metavar="N", help="lines to pass over at the top")
    add("--skip-footer", metavar="N", help="rows to pass over at the end; 0 keeps them all")
    add("--no-header", action="store_false", dest="header", default=None, help="the columns are column1, ...")
    add("--header", action="store_true", default=None, help="the first row has the names, whatever it looks like")
