"""The standard streams, which a batch system or a pipeline may leave closed, full or broken."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from mpimine.base.errors import MpimineError, reason


def occupy_closed_descriptors() -> None:
    """Otherwise a data file would get descriptor 1 or 2, and a library's messages would be written into it."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)


@contextmanager
def standard_output(encoding: str | None = None) -> Iterator[TextIO]:
    """A failure to write is one message. A reader that has left, as with `| head`, is no failure."""
    if sys.stdout is None:
        raise MpimineError("cannot write to standard output: it is closed. Send it to /dev/null to discard it.")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        yield sys.stdout
        sys.stdout.flush()
    except OSError as error:
        _discard(sys.stdout)
        if not isinstance(error, BrokenPipeError):
            raise MpimineError(f"cannot write to standard output: {reason(error)}. Send it elsewhere.") from error


def flush_or_drop() -> None:
    """Leaves nothing in the buffers of standard output and standard error."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            _discard(stream)


def _discard(stream: TextIO) -> None:
    """Or Python tries again as it exits, and changes the exit status."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
