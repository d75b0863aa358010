"""The compiled text parser under the address and undefined-behaviour sanitizers."""

import subprocess
from pathlib import Path

import pytest
from helpers import ROOT

from mpimine.tables.text.parsing.plain import _powers_of_ten


@pytest.mark.sweep
def test_no_text_makes_the_parser_leave_its_buffers(tmp_path):
    kernels, program = ROOT / "mpimine" / "kernels", tmp_path / "fuzz"
    sources = [Path(__file__).with_name("fuzz_plain_cells.c"), kernels / "plain_cells.c"]
    sanitizers = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    subprocess.run(["cc", "-O1", "-g", *sanitizers, f"-I{kernels}", *sources, "-o", program], check=True)
    done = subprocess.run([program, "200000"], input=_powers_of_ten().tobytes(), capture_output=True)
    assert done.returncode == 0, done
    assert int(done.stdout) > 10_000  # numbers that were compared with strtod's
