"""Failures that are told in one message, each with its exit status."""

from collections.abc import Iterable


class MpimineError(Exception):
    """A run could not finish. The message names the cause and the remedy."""

    status = 1


class InputError(MpimineError, ValueError):
    """The arguments or the data are at fault."""

    status = 2


class ReadError(InputError):
    """A file could not be read, perhaps on one rank only."""


class DigitsLost(InputError):
    """A column's values in one file do not fit the type that all files share."""


class Stopped(MpimineError):
    """A signal stopped the run, and its checkpoint can be resumed."""

    status = 75


def reason(error: BaseException) -> str:
    """A library's exception as a short phrase."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return text.strip().splitlines()[0][:300].rstrip(".")


def listing(items: Iterable[str], most: int = 12, count: int = 0) -> str:
    """The first `most` items with commas between, and how many more there are: of `count` in all, if it is given."""
    names = list(items)
    more = (count or len(names)) - len(names[:most])
    return ", ".join(names[:most]) + (f" and {more:,} more" if more else "")


def plural(count: int, noun: str) -> str:
    """Such as `1 row` or `2,000 passes`."""
    if count != 1:
        noun += "es" if noun.endswith("s") else "s"
    return f"{count:,} {noun}"


def nearest_word(word: str, known: Iterable[str]) -> str | None:
    """What a mistyped word may have been meant to be."""
    import difflib

    return next(iter(difflib.get_close_matches(word, known, 1)), None)


def unknown_column(name: str, names: Iterable[str], where: str) -> InputError:
    """The error for a name that the table `where` lacks, with the nearest name that it has."""
    by_folded = {known.casefold(): known for known in names}
    nearest = nearest_word(name.casefold(), by_folded)
    hint = f"Did you mean {by_folded[nearest]!r}?" if nearest else f"Its columns: {listing(by_folded.values())}."
    return InputError(f"{where} has no column {name!r}. {hint}")
