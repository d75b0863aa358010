"""No rank's traffic grows in proportion to the ranks."""

import json
import subprocess
import sys

import pytest
from helpers import ROOT, command


@pytest.mark.sweep
@pytest.mark.launcher
def test_what_a_rank_receives_grows_at_most_as_the_logarithm_of_the_ranks(tmp_path):
    launcher = " ".join(command(ranks="{ranks}", program=())[:-1])
    options = ["--ranks", "4,16", "--launcher", launcher, "--scale", "0.25", "--out", tmp_path]
    subprocess.run([sys.executable, ROOT / "scripts" / "benchmarks" / "traffic.py", *options], check=True, timeout=900)
    results = json.loads((tmp_path / "traffic.json").read_text())["results"]
    del results["bare mpi4py"]
    assert len(results) == 14 and all(result["4"]["received"] for result in results.values())
    assert {name: result["growth"] for name, result in results.items() if result["growth"] > 2} == {}
