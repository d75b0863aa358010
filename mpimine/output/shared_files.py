"""Files that all ranks write at once, each its own bytes, and that appear whole or not at all."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager

from mpimine.base.errors import InputError, reason
from mpimine.base.writing import replacing, temporary_beside, writing
from mpimine.parallel.world import World

Piece = tuple[int, memoryview]  # bytes, and their offset in the file

_RELAYED_BYTES = 8 << 20  # at a time


def unreachable_folder(world: World, path: str) -> str | None:
    """Collective. Tells of the first rank that cannot write in the folder where rank 0 has `path`, if there is one."""
    with ExitStack() as stack, writing(path):
        probe = world.from_root(lambda: stack.enter_context(temporary_beside(os.path.realpath(path))))
        fault = None
        try:
            os.close(os.open(probe, os.O_WRONLY))
        except OSError as error:
            node, folder = os.uname().nodename, os.path.dirname(probe)
            fault = world.rank, f"rank {world.rank} on {node} cannot write in {folder} ({reason(error)})"
        first = world.fold_all(fault, lambda one, other: min(filter(None, (one, other)), default=None))
    return first[1] if first else None


def require_shared_folder(world: World, path: str) -> None:
    """Collective. Refuses an output that some rank could not write, before any work is done."""
    if fault := unreachable_folder(world, path):
        raise InputError(f"cannot write {path}: {fault}. All ranks write it, so choose a folder that all nodes share.")


@contextmanager
def replacing_together(world: World, path: str) -> Iterator[str]:
    """Collective. Gives all ranks one file to write, which takes the place of `path` if none of them fails."""
    with ExitStack() as stack, writing(path):
        yield world.from_root(lambda: stack.enter_context(replacing(path)))
        world.check()
        world.barrier()


def write_pieces(world: World, temporary: str, pieces: Iterable[Piece]) -> None:
    """Writes this rank's pieces into a file that has its full length already, and waits until they are stored."""
    descriptor = os.open(temporary, os.O_WRONLY)
    try:
        # NFS would write back whole cached pages, and so undo what other nodes have written in them.
        os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
        for offset, data in pieces:
            world.check()
            while data:
                written = os.pwrite(descriptor, data, offset)
                offset, data = offset + written, data[written:]
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_together(world: World, path: str, size: int, pieces: Iterator[Piece], warn: Callable[[str], None]) -> None:
    """Collective. Makes a file of `size` bytes from the pieces of all ranks, each of which has its own in order.

    If a rank cannot reach the file, all pieces go through rank 0.
    """
    fault = unreachable_folder(world, path)
    with replacing_together(world, path) as temporary:
        world.from_root(lambda: os.truncate(temporary, size))
        if not fault:
            write_pieces(world, temporary, pieces)
            return
        warn(f"{fault}, so rank 0 writes all of {path}. A folder that all nodes share is faster.")
        relayed = _relayed(world, pieces, size)
        if world.is_root:
            write_pieces(world, temporary, relayed)
        else:
            for _ in relayed:
                pass


def pieces_from(offset: int, contents: Iterable[bytes | memoryview]) -> Iterator[Piece]:
    """The contents, one after another."""
    for content in contents:
        yield offset, memoryview(content).cast("B")
        offset += len(content)


def _relayed(world: World, pieces: Iterator[Piece], size: int) -> Iterator[Piece]:
    """Collective. Yields the pieces of all ranks on rank 0, taking those that begin in a few megabytes at a time."""
    following = next(pieces, None)
    for stop in range(_RELAYED_BYTES, size + _RELAYED_BYTES, _RELAYED_BYTES):
        own = []
        while following and following[0] < stop:
            world.check()
            own.append((following[0], bytes(following[1])))
            following = next(pieces, None)
        of_all = world.fold(own, lambda one, other: one + other)
        if world.is_root and of_all:
            yield from ((offset, memoryview(data)) for offset, data in of_all)
