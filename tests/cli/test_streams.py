"""Standard output and standard error in a pipeline."""

import os
import subprocess

import pytest
from helpers import command, run


@pytest.fixture
def table(tmp_path):
    (tmp_path / "t.csv").write_text("x,word,y\n1,a,yes\n2,b,yes\n3,c,no\n")
    return tmp_path / "t.csv"


def test_quiet_drops_the_notes(table):
    assert "not searched: word" in run(table).stderr
    done = run(table, "--quiet")
    assert (done.returncode, done.stderr) == (0, "")


def test_a_reader_that_has_left_is_no_failure(table):
    read_end, write_end = os.pipe()
    os.close(read_end)
    with open(write_end, "w") as pipe:
        done = subprocess.run(command(table, "--quiet"), stdout=pipe, stderr=subprocess.PIPE, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")
