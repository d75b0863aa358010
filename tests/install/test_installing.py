"""Installing in each way that users do, and pairing launchers with libraries. These need the package index,
Debian's Open MPI, QEMU and the files of scripts/wheel, so they are part of .ci/run and not of scripts/test."""

import json
import os
import platform
import re
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from helpers import ROOT, assert_one_message, cli_rules, mixed_table, run, write_hdf5

pytestmark = pytest.mark.timeout(600)


def call(*words, cwd, **env):
    environment = os.environ | {"PYTHONPATH": ""} | env  # or pip may take the checkout for an install
    done = subprocess.run(list(map(str, words)), cwd=cwd, capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def built(pattern):
    found = list((ROOT / "dist").glob(pattern))
    assert len(found) == 1, f"dist/ should hold one {pattern}: empty it and run scripts/wheel"
    return found[0]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With a clone, a table, and a venv that has an MPI library of its own."""
    folder = tmp_path_factory.mktemp("install")
    call("git", "clone", ROOT, "clone", cwd=folder)
    call(sys.executable, "-m", "venv", "venv", cwd=folder)
    call(folder / "venv/bin/pip", "install", "mpich", cwd=folder)
    write_hdf5(folder / "t.h5", mixed_table(50_000))
    return folder


def install(folder, *what, **env):
    call(folder / "venv/bin/pip", "uninstall", "--yes", "mpimine", cwd=folder)
    output = call(folder / "venv/bin/pip", "install", "--no-compile", *what, cwd=folder, **env)
    assert re.search("Successfully installed.* mpimine-", output), output


def assert_it_mines(folder, *program, cwd, **env):
    arguments = [folder / "t.h5", "--buckets", "100"]
    output = call(*program, *arguments, "--format", "json", "-o", folder / "r.html", cwd=cwd, **env)
    assert json.loads(output)["rules"] == cli_rules(*arguments) != []


def assert_it_mines_under_mpirun(folder):
    assert_it_mines(folder, folder / "venv/bin/mpirun", "-n", 2, folder / "venv/bin/mpimine", cwd=folder)


def test_the_sdist_holds_every_file_of_the_package():
    with tarfile.open(built("*.tar.gz")) as sdist:
        held = {name.partition("/")[2] for name in sdist.getnames()}
    assert set(call("git", "ls-files", "mpimine", cwd=ROOT).splitlines()) <= held


def test_from_the_sdist(folder):
    install(folder, built("*.tar.gz"))
    assert_it_mines_under_mpirun(folder)


def test_from_a_git_url_with_the_lowest_build_tools(folder):
    bounds = re.search(r"^requires = (.*)", (ROOT / "pyproject.toml").read_text(), re.MULTILINE)[1]
    call(folder / "venv/bin/pip", "install", "wheel", *json.loads(bounds.replace(">=", "==")), cwd=folder)
    install(folder, "--no-build-isolation", f"git+{(folder / 'clone').as_uri()}")
    assert_it_mines_under_mpirun(folder)


def test_the_wheel_needs_no_compiler(folder):
    install(folder, "--only-binary", ":all:", built("*manylinux_2_17*.whl"), CC="false")
    assert_it_mines_under_mpirun(folder)


def test_an_install_also_works_inside_the_checkout_and_without_mpi(folder):
    install(folder, built("*.whl"))
    assert not list((folder / "clone" / "mpimine").rglob("*.so"))
    assert_it_mines(folder, folder / "venv/bin/python", "-m", "mpimine", cwd=folder / "clone", MPI4PY_LIBMPI="/absent")


def test_the_wheel_runs_on_older_processors(folder):
    if platform.machine() != "x86_64":
        pytest.skip("older processors are emulated only on x86-64")
    install(folder, built("*.whl"))
    for processor, instructions in {"Haswell": "avx2", "Nehalem": "portable"}.items():
        python = ["qemu-x86_64", "-cpu", processor, folder / "venv/bin/python"]
        chosen = call(*python, "-c", "from mpimine.kernels import scan; print(scan.instruction_sets()[0])", cwd=folder)
        assert chosen.strip() == instructions
        assert_it_mines(folder, *python, "-m", "mpimine", cwd=folder, MPI4PY_LIBMPI="/absent")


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
