"""The start of every run: the ranks agree on its arguments, and open its table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from mpimine.base.errors import InputError
from mpimine.base.log import Log
from mpimine.base.memory import reuse_freed_blocks
from mpimine.base.settings import (
    Settings,
)
from mpimine.base.writing import check_writable
from mpimine.parallel.cores import default_threads
from mpimine.parallel.world import World
from mpimine.query.building import check_conditions
from mpimine.scan.scanner import Scanner
from mpimine.tables.hints import NO_HINTS, Hints
from mpimine.tables.opening import open_files, open_memory, paths_in, stamp_files


def require_same_arguments(arguments: Mapping[str, Any], world: World) -> None:
    """Collective. The ranks share one job, so any other rank's own arguments would be lost."""
    for name, value in world.from_root(lambda: arguments).items():
        if arguments.get(name) != value:
            raise InputError(
                f"the ranks were given different arguments: {name} is {value!r} on rank 0 and "
                f"{arguments.get(name)!r} on rank {world.rank}. All ranks share one job. "
                "To run several, use a job array: see docs/cluster.md."
            )
    world.barrier()


@contextmanager
def open_table(
    data: Any, settings: Settings, world: World, log: Log, outputs: Sequence[str] = (), hints: Hints = NO_HINTS
) -> Iterator[Scanner]:
    """Collective. The outputs are checked first, so that no scan is wasted on a path that cannot be written."""
    reuse_freed_blocks(8 << 20)
    running, checkpoint = settings.running, None
    world.threads = running.threads or default_threads(world)
    with ExitStack() as stack:
        with log.phase("open"):
            patterns = paths_in(data)
            stamps = [] if patterns is None else stamp_files(patterns, world, log)
            world.from_root(lambda: check_writable(outputs, [stamp.path for stamp in stamps]))
            if running.checkpoint in outputs:
                raise InputError(f"{running.checkpoint} is named as the checkpoint and as an output. Rename one.")
            if running.checkpoint:
                from mpimine.parallel.checkpoint import Checkpoint

                checkpoint = stack.enter_context(Checkpoint(settings, stamps, world, log))
            if patterns is None:
                table = open_memory(data, settings.reading, world, hints)
            else:
                check_names = partial(check_conditions, settings.search)
                table = open_files(stamps, settings.reading, world, log, checkpoint, running.memory, check_names, hints)
            if table.linked_files:
                world.from_root(lambda: check_writable(outputs, [stamp.path for stamp in table.linked_files]))
        yield Scanner(table, world, log, checkpoint)
