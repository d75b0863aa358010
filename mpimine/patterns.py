"""Choosing columns by name or glob."""

from collections.abc import Collection
from fnmatch import fnmatchcase


def matching(pattern: str, names: Collection[str]) -> list[str]:
    """An exact name wins over a glob, so `mass [kg]` needs no escaping."""
    return [pattern] if pattern in names else [name for name in names if fnmatchcase(name, pattern)]
