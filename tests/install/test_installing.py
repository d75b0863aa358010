"""Installing in each way that users do, and pairing launchers with libraries. These need the package index,
Debian's Open MPI and QEMU, so they are part of .ci/run and not of scripts/test."""

import json
import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, assert_one_message, cli_rules, mixed_table, run, write_hdf5

pytestmark = pytest.mark.timeout(600)


def call(*words, cwd, **env):
    done = subprocess.run(list(map(str, words)), cwd=cwd, capture_output=True, text=True, env=os.environ | env)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With a clone, a table, and a venv that has no MPI library."""
    folder = tmp_path_factory.mktemp("install")
    call("git", "clone", ROOT, "clone", cwd=folder)
    call(sys.executable, "-m", "venv", "venv", cwd=folder)
    write_hdf5(folder / "t.h5", mixed_table(50_000))
    return folder


def install(folder, what):
    call(folder / "venv/bin/pip", "uninstall", "--yes", "mpimine", cwd=folder)
    call(folder / "venv/bin/pip", "install", "--no-compile", what, cwd=folder / "clone")


def assert_it_mines(folder, *program, cwd):
    arguments = [folder / "t.h5", "--buckets", "100"]
    output = call(*program, *arguments, "--format", "json", "-o", folder / "r.html", cwd=cwd, MPI4PY_LIBMPI="/absent")
    assert json.loads(output)["rules"] == cli_rules(*arguments) != []


def test_a_plain_install_also_works_inside_the_checkout(folder):
    install(folder, ".")
    assert not list((folder / "clone" / "mpimine").rglob("*.so"))
    assert_it_mines(folder, folder / "venv/bin/python", "-m", "mpimine", cwd=folder / "clone")


def test_from_a_git_url(folder):
    install(folder, f"git+{(folder / 'clone').as_uri()}")
    assert_it_mines(folder, folder / "venv/bin/mpimine", cwd=folder)


def test_a_wheel_built_from_the_sdist_runs_here_and_on_older_processors(folder):
    call(sys.executable, "-m", "build", "--outdir", folder / "dist", "clone", cwd=folder)  # the wheel from the sdist
    install(folder, next((folder / "dist").glob("*.whl")))
    assert_it_mines(folder, folder / "venv/bin/mpimine", cwd=folder)
    if platform.machine() != "x86_64":
        pytest.skip("the wheel runs, but older processors are emulated only on x86-64")
    for processor, instructions in {"Haswell": "avx2", "Nehalem": "portable"}.items():
        python = ["qemu-x86_64", "-cpu", processor, folder / "venv/bin/python"]
        chosen = call(*python, "-c", "from mpimine.kernels import scan; print(scan.instruction_sets()[0])", cwd=folder)
        assert chosen.strip() == instructions
        assert_it_mines(folder, *python, "-m", "mpimine", cwd=folder)


@pytest.mark.parametrize(
    ("launcher", "library", "words"),
    [
        ("mpirun.openmpi --allow-run-as-root --oversubscribe", {}, ["Open MPI's mpirun", "loaded MPICH"]),
        (Path(sys.executable).with_name("mpirun"), {"MPI4PY_LIBMPI": "libmpi.so.40"}, ["mpiexec", "loaded Open MPI"]),
    ],
    ids=["Open MPI starts MPICH", "MPICH starts Open MPI"],
)
def test_a_launcher_of_the_other_make_is_recognised(monkeypatch, launcher, library, words):
    monkeypatch.setenv("MPIRUN", str(launcher))
    done = run(ranks=3, env=library)
    assert_one_message(done, 2, *words, "MPI4PY_LIBMPI")
    assert "=>" not in done.stdout
