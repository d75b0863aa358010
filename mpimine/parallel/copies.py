"""Tells the files that all nodes share from copies staged on each, and checks that the copies are equal."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from operator import iadd, or_

from mpimine.base.errors import ReadError, listing, plural
from mpimine.base.log import Log
from mpimine.base.reading import Stamp, read_exactly, reading
from mpimine.parallel.threads import in_threads
from mpimine.parallel.world import World

_SAMPLED_FILES = 32
_PIECE_BYTES = 4 << 20  # digests depend on it, and checkpoints store them
_MOST_THREADS = 8  # each holds a piece
_REMEDY = "Stage the same files on every node, or name files that all nodes share."


def has_copies(paths: Sequence[str], world: World) -> bool:
    """Collective. Whether these paths of rank 0's name other files on some rank.

    Of many files, only a sample and one on each file system are looked at, to spare the metadata servers. A copy that
    is missed so fails `Stamp.verify` when it is read, unless it has the same size and time of change.
    """
    if world.size == 1:
        return False

    def sample() -> dict[str, tuple[int, ...]]:
        on_each_device = {_status(path).st_dev: path for path in paths}
        return {path: _inode(path) for path in [*paths[:: 1 + len(paths) // _SAMPLED_FILES], *on_each_device.values()]}

    return world.fold_all(any(_inode(path) != inode for path, inode in world.from_root(sample).items()), or_)


def compare_copies(stamps: Sequence[Stamp], world: World, log: Log) -> list[Stamp]:
    """Collective. Refuses this rank's files unless they equal rank 0's, and gives a digest to those that are copies."""
    paths, inodes = [stamp.path for stamp in stamps], [_inode(stamp.path) for stamp in stamps]
    root_stamps, root_inodes = world.from_root(lambda: (stamps, inodes))
    # The folders of linked files differ if the ranks' working folders do.
    require_same_names(map(os.path.basename, paths), (os.path.basename(stamp.path) for stamp in root_stamps))
    copied = world.fold_all({place for place, inode in enumerate(inodes) if inode != root_inodes[place]}, or_)
    places = sorted(copied)
    for place in places:
        stamps[place].verify()  # a shared file that is being written looks like a copy
    world.barrier()
    for place in places:
        if (size := stamps[place].size) != root_stamps[place].size:
            raise _differs(paths[place], f"it has {plural(size, 'byte')}, not {root_stamps[place].size:,}")
    if places:
        log.say(f"comparing the nodes' copies of {plural(len(places), 'file')}")
    digests = dict(zip(places, digests_of([stamps[place] for place in places], world), strict=True))
    for place, digest in world.from_root(lambda: digests).items():
        if digest != digests[place]:
            raise _differs(paths[place], "it has the same size, but other content")
    return [stamp._replace(digest=digests.get(place, "")) for place, stamp in enumerate(stamps)]


def digests_of(stamps: Sequence[Stamp], world: World) -> list[str]:
    """Collective. The ranks of a node that see the same files share the reading, so a node reads each byte once.

    A file's digest is the sum of its pieces' digests, which does not depend on who read which.
    """
    import hashlib  # loads OpenSSL

    def digest_piece(piece: tuple[int, int]) -> tuple[int, int]:
        place, offset = piece
        data = bytearray(min(_PIECE_BYTES, stamps[place].size - offset))
        with reading(stamps[place].path), open(stamps[place].path, "rb") as file:
            read_exactly(file.fileno(), offset, memoryview(data))
        digest = hashlib.sha256(offset.to_bytes(8, "little"))
        digest.update(data)
        return place, int.from_bytes(digest.digest(), "little")

    view = hashlib.sha256(repr([(_status(s.path).st_dev, _inode(s.path)) for s in stamps]).encode()).digest()
    peers = [rank for rank, other in world.on_node([(world.rank, view)], iadd) if other == view]
    pieces = ((place, offset) for place, stamp in enumerate(stamps) for offset in range(0, stamp.size, _PIECE_BYTES))
    own, sums = islice(pieces, peers.index(world.rank), None, len(peers)), Counter[tuple[bytes, int]]()
    for place, number in in_threads(digest_piece, own, min(world.threads, _MOST_THREADS), world.check):
        sums[view, place] += number
    for stamp in stamps:
        stamp.verify()
    sums = world.on_node(sums, iadd)
    return [f"{sums[view, place] % 2**256:064x}" for place in range(len(stamps))]


def require_same_names(names: Iterable[str], root_names: Iterable[str]) -> None:
    """Refuses a node on which the table has files that it lacks on that of rank 0, or the reverse."""
    here, there = Counter(names), Counter(root_names)
    if extra := here - there:
        raise ReadError(
            f"the table's files differ: this node has {listing(extra, 3)}, and that of rank 0 has not. {_REMEDY}"
        )
    if absent := there - here:
        raise ReadError(f"the table's files differ: this node lacks {listing(absent, 3)}. {_REMEDY}")


def _differs(path: str, how: str) -> ReadError:
    return ReadError(f"the copy of {path} on this node differs from that of rank 0: {how}. {_REMEDY}")


def _inode(path: str) -> tuple[int, ...]:
    """What all nodes see alike of a shared file, and no copy keeps. Device numbers are each node's own."""
    status = _status(path)
    return status.st_ino, status.st_ctime_ns, status.st_mtime_ns, status.st_size


def _status(path: str) -> os.stat_result:
    with reading(path):
        return os.stat(path)
