"""Which files a checkpoint accepts, as saves and as inputs."""

import shutil

import pytest
from helpers import mine, mixed_table, write_hdf5

import mpimine


def test_rows_that_were_saved_twice_count_once(tmp_path):
    table, folder = write_hdf5(tmp_path / "t.h5", mixed_table(500)), tmp_path / "c"
    rules, saves = mine(table, checkpoint=folder).rules, list(folder.glob("*.npz"))
    for path in saves:
        shutil.copy(path, path.with_stem(path.stem + "1"))  # as if by another rank
    assert saves and mine(table, checkpoint=folder).rules == rules != []


def test_a_further_input_file_makes_it_another_run(tmp_path):
    files = [write_hdf5(tmp_path / f"{seed}.h5", mixed_table(50, seed)) for seed in range(2)]
    mine(files[:1], checkpoint=tmp_path / "c")
    with pytest.raises(mpimine.InputError, match="it read 1 files, not 2"):
        mine(files, checkpoint=tmp_path / "c")
