"""Closed, full and broken standard streams, and what is refused before any work is done."""

import json
import logging
import os
import subprocess

import pytest
from helpers import assert_one_message, cli_rules, command, mine, mixed_table, run, write_hdf5

import mpimine
from mpimine.base.writing import check_writable, replacing

WITH_A_NOTE = {"x": [1.0, 2.0, 3.0], "word": [b"a", b"b", b"c"], "y": [True, False, True]}
NOTE = "not searched: word (text)"


@pytest.fixture
def table(tmp_path):
    return write_hdf5(tmp_path / "t.h5", WITH_A_NOTE)


def redirected(redirection, *arguments, **options):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    words = ["sh", "-c", f'exec "$@" {redirection}', "sh", *command(*arguments)]
    return subprocess.run(
        words, text=True, env=environment, **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    )


@pytest.mark.parametrize("redirection", ["2>/dev/full", "2>&-", "<&- 2>&-", ""])
def test_a_run_needs_no_standard_error(table, tmp_path, redirection):
    reader, broken = os.pipe()
    os.close(reader)
    done = redirected(redirection, table, "--format", "json", "-o", tmp_path / "r.json", stderr=broken)
    os.close(broken)
    assert done.returncode == 0
    assert json.loads(done.stdout)["notes"] == mpimine.load(tmp_path / "r.json").notes == [NOTE]


@pytest.mark.parametrize("redirection", ["2>/dev/full", "2>&-"])
def test_a_refusal_keeps_its_status_and_stays_off_standard_output(redirection):
    done = redirected(redirection, "absent.csv")
    assert (done.returncode, done.stdout) == (2, "")


def test_a_closed_standard_output_is_one_message_after_the_files(table, tmp_path):
    assert_one_message(redirected(">&-", table, "-o", tmp_path / "r.json"), 1, "standard output", "closed")
    assert len(mpimine.load(tmp_path / "r.json")) == 3
    assert_one_message(redirected(">&-", "--help"), 1, "standard output")


def test_an_absurd_budget_is_no_limit(tmp_path):
    path, options = write_hdf5(tmp_path / "t.h5", mixed_table(500)), ["--exact", "--buckets", "5"]
    assert cli_rules(path, *options, "--memory", "999999999999T") == cli_rules(path, *options)


def test_a_printed_rule_cannot_drive_a_terminal():
    (rule,) = mine({"x\x1b[2J": [1, 2], "y\a": [True, False]}, kinds="gain").rules
    assert str(rule) == r"x\x1b[2J = 1 => y\x07"


def test_notes_can_be_routed_through_logging(table, capsys, caplog, monkeypatch):
    mpimine.mine(table)
    assert NOTE in capsys.readouterr().err
    monkeypatch.setattr(logging.getLogger("mpimine"), "handlers", [logging.NullHandler()])
    mpimine.mine(table)
    mine(table)
    assert capsys.readouterr().err == ""
    assert caplog.record_tuples == [("mpimine", logging.WARNING, NOTE)] * 2


def test_long_output_names(table, tmp_path):
    assert_one_message(run(table, "-o", tmp_path / f"{'r' * 300}.json"), 2, "shorter name")
    longest = tmp_path / ("\N{SNOWMAN}" * 83 + ".json")
    mine(table).save(longest)
    assert len(mpimine.load(longest)) == 3


def test_only_abandoned_temporary_files_are_cleared(tmp_path):
    (tmp_path / ".r.json.0123abcd.tmp").touch()
    (tmp_path / ".r.json.mine.tmp").touch()
    with replacing(str(tmp_path / "r.json")) as in_use:
        check_writable([str(tmp_path / "r.json")], [])
        assert set(os.listdir(tmp_path)) == {os.path.basename(in_use), ".r.json.mine.tmp"}


@pytest.mark.launcher
def test_ranks_with_different_arguments_are_refused(table):
    words = [*command(table, ranks=1), ":", "-n", "1", *command(table, "--seed", "7")]
    done = subprocess.run(words, capture_output=True, text=True, timeout=60)
    assert_one_message(done, 2, "different arguments", "seed", "rank 1", "job array")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"memory": "20M"}, "needs at least"),
        ({"given": "(" * 99 + "y" + ")" * 99}, "nested"),
        ({"given": "x >"}, "cannot read the condition"),
        ({"targets": "yy"}, "Did you mean 'y'"),
    ],
)
def test_what_can_be_refused_is_before_the_text_is_parsed(tmp_path, options, message):
    rows = "1,yes\n2,no\n" * 2000
    (tmp_path / "t.csv").write_text(f"x,y\n{rows}a,ragged,row\n{rows}")
    with pytest.raises(mpimine.InputError, match="line 4002"):
        mine(tmp_path / "t.csv")
    with pytest.raises(mpimine.InputError, match=message):
        mine(tmp_path / "t.csv", **options)
