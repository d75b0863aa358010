import polars as pl
import pytest
from helpers import mine, mixed_table, write_hdf5

from mpimine.scan.counting import BucketCounts

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("rows", [2, 1001, 90_000])
def test_every_rank_gets_the_rules_of_one_process(comm, folder, rows):
    table = mixed_table(rows)  # `gaps` is missing on all of rank 0
    if comm.rank == 0:
        write_hdf5(folder / "t.h5", table, chunks=(min(rows, 700),), compression="gzip")
    comm.barrier()
    options = {"buckets": 50, "given": ["few > 1", "normal < 9"]}
    from_file, from_memory = (mine(data, comm=comm, **options).rules for data in (folder / "t.h5", table))
    assert from_file == from_memory == mine(table, **options).rules != []


def test_every_rank_scans_an_equal_share(comm, monkeypatch):
    shares, run = [], BucketCounts.run
    monkeypatch.setattr(
        BucketCounts, "run", lambda self, table, a, b: (shares.append(b - a), run(self, table, a, b))[1]
    )
    mine(mixed_table(1000 * comm.size), comm=comm)
    assert shares == [1000]


def test_a_query_is_run_once_for_all_ranks(comm):
    frame = pl.DataFrame(mixed_table(900))
    in_own_order = frame.sample(fraction=1, shuffle=True, seed=comm.rank).lazy()
    assert mine(in_own_order, comm=comm).rules == mine(frame).rules
