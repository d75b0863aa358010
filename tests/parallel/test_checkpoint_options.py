"""An option that a later release adds must not orphan the checkpoints of earlier ones."""

import os

import pytest
from helpers import mine, mixed_table, write_hdf5

import mpimine
from mpimine.base.settings import Settings


@pytest.fixture
def saved(tmp_path):
    """(the table, a finished checkpoint of it, its rules)."""
    table, folder = write_hdf5(tmp_path / "t.h5", mixed_table(500)), tmp_path / "c"
    return table, folder, mine(table, checkpoint=folder, seed=1).rules


def add_option(monkeypatch, default, value):
    """A made-up option, which has `value` in the runs with a seed of 1."""
    stored = Settings.stored
    monkeypatch.setattr(
        Settings, "stored", lambda self: stored(self) | {"made_up": value if stored(self)["seed"] == 1 else default}
    )


@pytest.mark.parametrize("default", [None, 7, ["a"]])
def test_a_new_option_at_its_default_resumes_the_same_files(saved, monkeypatch, default):
    table, folder, rules = saved
    files = sorted(os.listdir(folder))
    add_option(monkeypatch, default, default)
    assert mine(table, checkpoint=folder, seed=1).rules == rules != []
    assert sorted(os.listdir(folder)) == files  # work done again would be saved under new names


@pytest.mark.parametrize(("value", "shown"), [(8, "8"), (None, "null")])
def test_a_new_option_at_another_value_is_another_run(saved, monkeypatch, value, shown):
    table, folder, _ = saved
    add_option(monkeypatch, 7, value)
    with pytest.raises(mpimine.InputError, match=f"--made-up was 7, not {shown}"):
        mine(table, checkpoint=folder, seed=1)
