import csv
import json
import os
import pty
import subprocess
import sys

import h5py
import numpy as np
import pytest
from helpers import assert_one_message, cli_rules, mine, mixed_table, run, spans, write_hdf5

import mpimine


@pytest.fixture
def table(tmp_path):
    return write_hdf5(tmp_path / "table.h5", mixed_table(2000))


def test_no_argument_mines_the_example_and_says_so():
    done = run()
    assert done.returncode == 0
    assert "synthetic" in done.stderr and "--help" in done.stderr
    assert "=> CardLoan" in done.stdout


def test_neither_help_nor_a_lone_run_starts_mpi(table):
    code = (
        "import sys, mpimine.cli; assert 'numpy' not in sys.modules;"
        f"assert mpimine.cli.main([{str(table)!r}]) == 0; mpimine.mine({str(table)!r});"
        "assert not {'mpi4py', 'pyarrow'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
    assert "--min-support" in run("--help", env={"MPI4PY_LIBMPI": "/absent", "PMI_SIZE": "2"}).stdout


def test_json_and_csv_hold_the_same_rules_and_top_shortens_only_the_table(table, tmp_path):
    done = run("mine", table, "--top", "2", "-o", tmp_path / "r.json", "-o", tmp_path / "r.csv")
    assert sum(line.endswith(("confidence", "support", "gain")) for line in done.stdout.splitlines()) == 1
    stored = json.loads((tmp_path / "r.json").read_text())
    assert (stored["format"], stored["version"], stored["rows"], stored["ranks"]) == ("mpimine-rules", 1, 2000, 1)
    assert {"open", "sample", "scan", "reduce", "optimize", "total"} <= stored["timings"].keys()
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    assert len(rows) == len(mine(table)) > 20
    for row, rule in zip(rows, stored["rules"], strict=True):
        assert row == {k: "" if v is None else v if isinstance(v, str) else json.dumps(v) for k, v in rule.items()}


def test_top_limits_the_lines_of_the_table(tmp_path):
    columns = mixed_table(2000)
    table = write_hdf5(tmp_path / "table.h5", columns | {f"copy{n}": columns["normal"] + n for n in range(3)})
    for top in (1, 3):
        lines = run(table, "--top", top).stdout.splitlines()
        assert sum(line.startswith(("normal ", "copy")) for line in lines) == top


def test_json_is_strict_and_loads_again(tmp_path):
    y = np.array([True, True, False])
    table = {"f": [-np.inf, np.inf, 0], "big": np.array([2**64 - 1, 2**64 - 2, 5], "u8"), "y": y, "never": y & False}
    table |= {"narrow": np.float32([0.1, 0.2, 3]), "day": np.array(["2020-01-01", "2020-01-03", "1900-01-01"], "M8[D]")}
    result = mine(table)
    result.save(tmp_path / "r.json")
    rules = json.loads((tmp_path / "r.json").read_text(), parse_constant=pytest.fail)["rules"]
    ends = {r["attribute"]: (r["low"], r["high"]) for r in rules if (r["kind"], r["target"]) == ("gain", "y")}
    assert ends == {
        "f": ("-inf", "inf"),
        "big": (2**64 - 2, 2**64 - 1),
        "narrow": (float(np.float32(0.1)), float(np.float32(0.2))),
        "day": ("2020-01-01", "2020-01-03"),
    }
    assert mpimine.load(tmp_path / "r.json").rules == result.rules


def test_text_in_csv_cannot_run_as_a_formula(tmp_path):
    mine({"=cmd()": [-5, -4], "@a\rb": [True, False]}).save(tmp_path / "r.csv")
    with open(tmp_path / "r.csv", newline="") as file:
        row = next(csv.DictReader(file))
    assert (row["attribute"], row["target"], row["low"]) == ("'=cmd()", "'@a\rb", "-5")


def test_no_rule_is_said_and_is_no_failure(table):
    done = run(table, "--min-rows", "5000", "--kinds", "confidence")
    assert done.returncode == 0 and "No rule meets" in done.stdout
    assert cli_rules(table, "--min-rows", "5000", "--kinds", "confidence") == []


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--min-support", "5"], ["5%", "--min-rows"]),
        (["--min-support", "1%", "--min-rows", "3"], ["only one"]),
        (["--min-confidence", "nan"], ["--min-confidence"]),
        (["--kinds", "lift"], ["'gain'"]),
        (["--buckets", "0"], ["--buckets"]),
        (["--min-suport", "1%"], ["Did you mean --min-support"]),
        (["--depth", "2"], ["--depth is not an option of `mpimine`, only of: subgroups"]),
        (["--numeric", "nromal"], ["'normal'", "table.h5"]),
        (["-o", "rules.txt"], [".json"]),
        (["-o", "no/such/folder/r.json"], ["cannot write no/such/folder/r.json"]),
    ],
)
def test_bad_options(table, options, words):
    assert_one_message(run(table, *options), 2, *words)


def test_an_input_is_never_overwritten(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("x,y\n1,0\n2,1\n")
    assert_one_message(run(tmp_path, "-o", path), 2, "also an input")
    assert path.read_text() == "x,y\n1,0\n2,1\n"


@pytest.mark.parametrize("suffix", [".h5", ".parquet", ".csv"])
def test_generated_ranges_are_found_again(tmp_path, suffix):
    planted = mpimine.generate(tmp_path / f"t{suffix}", rows=30_000, numeric=3, boolean=4, seed=1)
    found = spans(mine(tmp_path / f"t{suffix}"))
    assert len(planted) == 4
    for rule in planted:
        low, high, *_ = found[rule["attribute"], rule["target"], "gain"]
        assert (low, high) == pytest.approx((rule["low"], rule["high"]), abs=(rule["high"] - rule["low"]) / 20)


def test_generate_is_seeded(tmp_path):
    columns = []
    for seed in (1, 1, 2):
        assert run("generate", tmp_path / "t.h5", "--rows", "50", "--seed", seed).stdout.count("=>") == 8
        with h5py.File(tmp_path / "t.h5") as file:
            columns.append(file["x2"][:].tolist())
    assert columns[0] == columns[1] != columns[2]


def test_progress_is_a_bar_on_a_terminal_and_lines_in_a_log():
    code = (
        "import itertools, time; time.perf_counter = itertools.count(0, 20).__next__\n"
        "from mpimine.base.log import Log; log = Log(verbose=True)\n"
        "with log.phase('scan'): log.progress(0.5)"
    )
    logged = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert logged == "mpimine: scan: 50%, about 20 s left\n"
    screen, terminal = pty.openpty()
    subprocess.run([sys.executable, "-c", code], stderr=terminal, check=True)
    assert b"\rscan [###############---------------]" in os.read(screen, 1000)
    os.close(screen)
    os.close(terminal)


def test_a_plain_run_loads_only_what_it_uses_and_starts_no_process(tmp_path):
    path = write_hdf5(tmp_path / "t.h5", {"x": np.arange(9.0), "y": np.arange(9) > 4})
    code = (
        "import sys, mpimine.cli\n"
        "sys.addaudithook(lambda event, _: event == 'subprocess.Popen' and print('forked', file=sys.stderr))\n"
        "mpimine.cli.main()\n"
        "print(*sys.modules, file=sys.stderr)"
    )
    loaded = run(path, program=("-c", code)).stderr.split()
    unused = (
        "forked",
        "zipfile",
        "difflib",
        "pyarrow",
        "jinja2",
        ".sql",
        ".frames",
        "regions",
        "subgroups",
        "applying",
        "json",
        "shutil",
        "range_rule",
    )
    assert "mpimine.scan.counting" in loaded
    assert [name for name in loaded if any(word in name for word in unused)] == []


def test_a_program_that_hosts_the_command_ends_in_its_own_way(table):
    code = (
        "import runpy\n"
        "try: runpy.run_module('mpimine', run_name='__main__', alter_sys=True)\n"
        "except SystemExit as end: raise SystemExit(40 + end.code)"
    )
    assert run(table, program=("-c", code)).returncode == 40


def test_a_site_s_exit_handlers_run(table, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import atexit; atexit.register(print, 'the site has tidied up')")
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    assert run(table, env={"PYTHONPATH": path}).stdout.endswith("the site has tidied up\n")


def test_what_was_printed_before_a_failure_is_not_left_in_a_buffer(table):
    code = (
        "import mpimine.cli.commands\n"
        "from mpimine.cli import run_process\n"
        "mpimine.cli.commands.run_command = lambda *_: print('so far') or 1 / 0\n"
        "import atexit; atexit._clear(); run_process()"
    )
    done = run(table, program=("-c", code), env={"PYTHONUNBUFFERED": ""})
    assert (done.returncode, done.stdout) == (1, "so far\n")
