"""A refusal names a budget that is enough, and the rules in that budget are those of any other."""

import re
from functools import partial

import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import write_hdf5

import mpimine
from mpimine.job import mining

ROWS = 6000
SUMS = {"targets": "y", "average": "m", "weight": "w", "holdout": 0.2}
SEARCHES = {
    "ranges": mpimine.mine,
    "exact": partial(mpimine.mine, exact=True, buckets=50),
    "regions": partial(mpimine.mine_regions, grid=12),
    "subgroups": partial(mpimine.mine_subgroups, depth=2, beam=10, cover=2, buckets=200),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("tables"), np.random.default_rng(0)
    columns = {name: rng.normal(size=ROWS) for name in "abm"} | {"w": rng.lognormal(0, 2, ROWS)}
    columns["y"] = rng.random(ROWS) < 0.2 + 0.4 * (columns["a"] > 0)
    write_hdf5(folder / "t.h5", columns)
    table = pd.DataFrame(columns | {"label": rng.choice(list("pqrs"), ROWS)})
    table.to_parquet(folder / "t.parquet")
    table.to_csv(folder / "t.csv", index=False)
    return folder


def in_the_named_budget(run, **options):
    with pytest.raises(mpimine.InputError, match="too little") as refusal:
        run(memory="100M", quiet=True, **options)
    return run(memory=re.search(r"at least --memory (\d+M)", str(refusal.value))[1], quiet=True, **options)


@pytest.mark.sampled(6)
@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize(
    ("name", "options", "has_checkpoint"),
    [("t.h5", {}, False), ("t.h5", SUMS, True), ("t.parquet", SUMS, False), ("t.csv", {"holdout": 0.2}, True)],
)
def test_of_every_search(folder, tmp_path, search, name, options, has_checkpoint):
    run = partial(SEARCHES[search], folder / name, **options)
    tight = in_the_named_budget(run, checkpoint=tmp_path / "c" if has_checkpoint else None)
    assert tight.rules == run(quiet=True).rules != []


@pytest.mark.parametrize("name", ["t.h5", "t.parquet", "t.csv"])
def test_of_applying_rules(folder, name):
    result = mpimine.mine(folder / "t.h5", buckets=20, quiet=True, **SUMS)
    run = partial(result.evaluate, folder / name)
    assert in_the_named_budget(run).rules == run(quiet=True).rules != []


@pytest.mark.parametrize("rows", [10**8, 10**10, 10**11])
def test_the_split_buckets_of_exact_fit_the_default_budget_at_any_rows(tmp_path, monkeypatch, rows):
    with h5py.File(tmp_path / "t.h5", "w") as file:  # no chunk is written, and none is read before the plan
        for number in range(8):
            file.create_dataset(f"x{number}", (rows,), "f4", chunks=(1 << 16,), fillvalue=0.5)
            file.create_dataset(f"y{number}", (rows,), bool, chunks=(1 << 16,))

    def stop(coordinator, query, settings, plan, save):
        raise LookupError(plan)

    monkeypatch.setattr(mining, "mine_ranges", stop)
    with pytest.raises(LookupError) as stopped:
        mpimine.mine(tmp_path / "t.h5", exact=True, quiet=True)
    (plan,) = stopped.value.args
    buckets = 12 * rows // plan.order_rows  # the most that splitting adds to an attribute
    assert max(len(each.attributes) for each in plan.passes) * buckets * 8 * 9 < 1 << 27
