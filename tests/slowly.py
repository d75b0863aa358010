"""The command with a slow scan, so that a test can act in the middle of it.

Each rank appends its process id to $MARKS/<rank> when its scan begins, and the rows of each block to
$MARKS/rows. $PAUSE is the sleep after a block. With $FILE_LIMIT, no file can grow past that many bytes.
"""

import os
import resource
import sys
import time
from functools import partialmethod
from pathlib import Path

import mpimine.cli
from mpimine.parallel import signals

signals.install()

from mpimine.job import mining  # noqa: E402
from mpimine.parallel import launchers  # noqa: E402
from mpimine.scan import binning, counting  # noqa: E402
from mpimine.tables.text.loading import pieces  # noqa: E402
from mpimine.tables.text.streams import source as text_source  # noqa: E402

MARKS, LAUNCH = Path(os.environ["MARKS"]), launchers.detect()
binning.BLOCK_ROWS = 1024
text_source.CHUNK_BYTES = pieces.CHUNK_BYTES = 1 << 20
open_table = mining.open_table


def append(name, number):
    with open(MARKS / name, "a") as file:
        file.write(f"{number}\n")


def slow_scan(self, scan, table, start, stop):
    if not self.binnings:  # a count of the whole table in one cell, which is not saved
        yield from scan(self, table, start, stop)
        return
    append(str(LAUNCH.rank if LAUNCH else 0), os.getpid())
    for reached in scan(self, table, start, stop):
        append("rows", reached - start)
        time.sleep(float(os.environ["PAUSE"]))
        yield (start := reached)


def open_with_limit(*arguments):
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(os.environ["FILE_LIMIT"]),) * 2)  # MPI has made its own files
    return open_table(*arguments)


counting.BucketCounts.run = partialmethod(slow_scan, counting.BucketCounts.run)
if "FILE_LIMIT" in os.environ:
    mining.open_table = open_with_limit
sys.exit(mpimine.cli.main())
