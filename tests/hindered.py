"""The command, with small blocks and pieces, and with one rank hindered as it writes.

$HINDRANCE is `RANK:WHAT`. At its first fsync that rank finds the disk `full`, or gets the signal `TERM` or `KILL`.
A `blind` rank sees no temporary file of another, as on a node that lacks the folder.
"""

import errno
import os
import signal
import sys

import mpimine.cli
from mpimine.output import conversion, flags, shared_files
from mpimine.parallel import launchers
from mpimine.scan import binning
from mpimine.tables.hdf5 import converted

binning.BLOCK_ROWS = conversion._BLOCK_ROWS = flags._GROUP_ROWS = 256
shared_files._RELAYED_BYTES = converted._HELD_LABEL_BYTES = 20_000
flags._MANY_RANKS = 3
RANK, _, WHAT = os.environ.get("HINDRANCE", "").partition(":")
LAUNCH, plain_open = launchers.detect(), os.open


def failing_fsync(descriptor):
    if WHAT == "full":
        raise OSError(errno.ENOSPC, "No space left on device")
    signal.raise_signal(signal.Signals[f"SIG{WHAT}"])


def blind_open(path, *more, **named):
    return plain_open(f"{path}.absent" if str(path).endswith(".tmp") else path, *more, **named)


if str(LAUNCH.rank if LAUNCH else 0) == RANK:
    if WHAT == "blind":
        os.open = blind_open
    else:
        os.fsync = failing_fsync
sys.exit(mpimine.cli.main())
