"""Files appear whole or not at all."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from mpimine.base.errors import InputError, MpimineError, reason


def check_writable(paths: Sequence[str], inputs: Sequence[str]) -> None:
    """Raises, before any work is done, unless each path can be written and is no input."""
    for place, path in enumerate(paths):
        if os.path.exists(path) and any(os.path.exists(other) and os.path.samefile(path, other) for other in inputs):
            raise InputError(f"{path} is also an input, and would be overwritten. Choose another output.")
        if os.path.realpath(path) in map(os.path.realpath, paths[:place]):
            raise InputError(f"{path} is named as an output twice. Name it once.")
        if os.path.exists(path) and not (os.path.isfile(path) and os.access(path, os.W_OK)):
            raise InputError(f"cannot write {path}: it is not a writable file. Choose another output.")
        try:
            os.unlink(_temporary_beside(os.path.realpath(path)))
        except OSError as error:
            raise InputError(
                f"cannot write {path}: {reason(error)}. Choose a folder that exists and is writable."
            ) from None


@contextmanager
def replacing(path: str) -> Iterator[str]:
    """Yields a path to write, which takes the place of `path` if nothing goes wrong."""
    real, temporary = os.path.realpath(path), None
    try:
        with writing(path):
            temporary = _temporary_beside(real)
            yield temporary
            with open(temporary, "rb") as file:
                os.fsync(file.fileno())
            if os.path.exists(real):
                os.chmod(temporary, os.stat(real).st_mode)
            os.replace(temporary, real)
    finally:
        if temporary:
            with suppress(FileNotFoundError):
                os.unlink(temporary)


@contextmanager
def writing(path: str) -> Iterator[None]:
    """Turns an OSError into one message that names the file."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else reason(error)
        raise MpimineError(
            f"cannot write {path}: {cause}. Make room or choose another place; it is unchanged."
        ) from error


def _temporary_beside(path: str) -> str:
    folder, name = os.path.split(path)
    temporary = os.path.join(folder, f".{name[:100]}.{os.urandom(4).hex()}.tmp")
    os.close(os.open(temporary, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o666))
    return temporary
