"""A proof in rounds of a few nodes, so that a small table has many, and a test can act between them.

`proving.py cases FILE` solves the pickled tables and options on all ranks, and pickles their rules in the same file.
`proving.py python FILE` calls the function on a table. Other arguments are the command's. After its third round,
each rank writes its process id to $MARKS/<rank>, and from then on it sleeps a moment in each.
"""

import itertools
import os
import pickle
import sys
import time
from pathlib import Path

import mpimine.cli
from mpimine.parallel import launchers
from mpimine.search.subgroups.proof import rounds, workers

workers._STEP_WORK, rounds._LONGEST_ROUND = 1, 0.004
work, numbers, launch = workers.Worker.work, itertools.count(), launchers.detect()


def slow_work(*arguments):
    if next(numbers) >= 3:
        with open(Path(os.environ["MARKS"], str(launch.rank if launch else 0)), "a") as file:
            file.write(f"{os.getpid()}\n")
        time.sleep(0.05)
    return work(*arguments)


if sys.argv[1] == "cases":
    from mpi4py.MPI import COMM_WORLD

    cases = pickle.loads(Path(sys.argv[2]).read_bytes())
    found = [repr(mpimine.mine_subgroups(data, comm=COMM_WORLD, **options).rules) for data, options in cases]
    if COMM_WORLD.rank == 0:
        Path(sys.argv[2]).write_bytes(pickle.dumps(found))
    sys.exit()
workers.Worker.work = slow_work
if sys.argv[1] == "python":
    print([rule.exact for rule in mpimine.mine_subgroups(sys.argv[2], exact=True)])
    sys.exit()
sys.exit(mpimine.cli.main())
