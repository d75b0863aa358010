"""Files appear whole or not at all."""

import errno
import fcntl
import glob
import os
import struct
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from mpimine.base.errors import InputError, MpimineError, reason

_ABANDONED_SECONDS = 86400  # where no lock tells
_LOCKED_BYTE = 1 << 62  # beyond the end of any file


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
            with suppress(FileNotFoundError):
                os.lstat(path)  # fails on a name that is too long
            remove_abandoned(os.path.realpath(path))
            with temporary_beside(os.path.realpath(path)):
                pass
        except OSError as error:
            remedy = "a shorter name" if error.errno == errno.ENAMETOOLONG else "a folder that exists and is writable"
            raise InputError(f"cannot write {path}: {reason(error)}. Choose {remedy}.") from None


@contextmanager
def replacing(path: str) -> Iterator[str]:
    """Yields a path to write, which takes the place of `path` if nothing goes wrong."""
    real = os.path.realpath(path)
    with writing(path), temporary_beside(real) as temporary:
        yield temporary
        with open(temporary, "rb") as file:
            os.fsync(file.fileno())
        with suppress(FileNotFoundError, PermissionError):  # SMB's mounts may have fixed permissions
            os.chmod(temporary, os.stat(real).st_mode)
        os.replace(temporary, real)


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


@contextmanager
def temporary_beside(path: str) -> Iterator[str]:
    """A new hidden file. It is locked while it is in use, so that a later run can tell if it was abandoned."""
    temporary = f"{temporary_prefix(path)}{os.urandom(4).hex()}.tmp"
    descriptor = os.open(temporary, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o666)
    try:
        with suppress(OSError):  # not every file system has locks
            _lock(descriptor)
        yield temporary
    finally:
        with suppress(FileNotFoundError):
            os.unlink(temporary)
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    """Locks a byte that holds no data, as on SMB a lock bars all other descriptors from what it covers.

    The lock belongs to this descriptor. One from `lockf` would end as soon as the process closed any other.
    """
    if (command := getattr(fcntl, "F_OFD_SETLK", None)) is None:
        raise OSError(errno.ENOLCK, "this system has no such locks")
    fcntl.fcntl(descriptor, command, struct.pack("hhqqi0q", fcntl.F_WRLCK, os.SEEK_SET, _LOCKED_BYTE, 1, 0))


def temporary_prefix(path: str) -> str:
    folder, name = os.path.split(path)
    return os.path.join(folder, f".{os.fsencode(name)[:100].decode(errors='ignore')}.")


def remove_abandoned(path: str) -> None:
    """Removes what killed runs were writing in place of this path."""
    for temporary in glob.glob(glob.escape(temporary_prefix(path)) + "[0-9a-f]" * 8 + ".tmp"):
        with suppress(OSError), open(temporary, "r+b") as file:
            try:
                _lock(file.fileno())
                is_abandoned = True
            except BlockingIOError:
                is_abandoned = False
            except OSError:
                is_abandoned = time.time() - os.stat(temporary).st_mtime > _ABANDONED_SECONDS
            if is_abandoned:
                os.unlink(temporary)
