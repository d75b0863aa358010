"""The check that every stored format shares."""

from typing import Any

from mpimine.errors import InputError


def require_version(path: str, found: Any, newest: int) -> None:
    if found not in range(1, newest + 1):
        raise InputError(
            f"{path} has format version {found}, and this mpimine reads up to version {newest}. Upgrade mpimine."
        )
