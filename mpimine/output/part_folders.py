"""A folder with a Parquet part from each rank, which appears whole or not at all."""

import glob
import os
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

from mpimine.base.errors import InputError, listing, reason
from mpimine.base.writing import remove_abandoned, temporary_beside, temporary_prefix, writing
from mpimine.parallel.world import World
from mpimine.tables.paths import find_files

# Unlike the names that other programs give their parts, since files so named are replaced.
_PART = re.compile(r"flags-\d{5,}-of-\d{5,}\.parquet")
_WORK_SUFFIX = ".parts"


def check_folder(path: str, others: Sequence[str], data: Sequence[str]) -> None:
    """Raises, before any work is done, unless the folder can be replaced without harm to the run's other paths."""
    real = os.path.realpath(path)
    if os.path.ismount(real) or real == os.getcwd():
        raise InputError(f"cannot replace {path}: it is the working folder or a mount point. Name a new one inside it.")
    inputs, _ = find_files(data) if os.path.exists(real) else ([], [])
    for other in (*others, *inputs):
        if os.path.commonpath([real, os.path.realpath(other)]) == real:
            raise InputError(f"{other} lies in {path}, which is replaced as a whole. Name a new folder for the flags.")
    _require_only_parts(path)
    try:
        remove_abandoned_folders(real)
        with temporary_beside(real):
            pass
    except OSError as error:
        raise InputError(f"cannot write {path}: {reason(error)}. Choose a place that exists and is writable.") from None


@contextmanager
def replacing_folder(world: World, path: str) -> Iterator[str]:
    """Collective. Yields the path of this rank's part. The parts take the place of `path` if no rank fails."""
    with ExitStack() as stack, writing(path):
        folder = world.from_root(lambda: stack.enter_context(_new_folder(world, path)))
        digits = max(5, len(str(world.size)))
        part = os.path.join(folder, f"flags-{world.rank:0{digits}}-of-{world.size:0{digits}}.parquet")
        yield part
        with open(part, "rb") as file:
            os.fsync(file.fileno())
        world.check()
        world.barrier()


@contextmanager
def _new_folder(world: World, path: str) -> Iterator[str]:
    """A hidden folder, which goes with a temporary file: while that file is there, its run may be alive."""
    real = os.path.realpath(path)
    with temporary_beside(real) as temporary:
        work = temporary + _WORK_SUFFIX
        new, old = os.path.join(work, "new"), os.path.join(work, "old")
        remove = partial(shutil.rmtree, work, ignore_errors=True)
        try:
            os.makedirs(new)
            yield new
            _require_only_parts(path)
            if os.path.exists(real):
                os.chmod(new, os.stat(real).st_mode)
                os.rename(real, old)
            os.rename(new, real)
        except BaseException:
            if os.path.exists(old) and not os.path.exists(real):
                os.rename(old, real)
            world.once_all_have_stopped(remove)  # a rank may yet begin its part
            raise
        finally:
            remove()


def _require_only_parts(path: str) -> None:
    real = os.path.realpath(path)
    if not os.path.exists(real):
        return
    if not os.path.isdir(real) or not os.access(real, os.R_OK | os.W_OK | os.X_OK):
        raise InputError(f"cannot write {path}: it is not a writable folder. Choose another output.")
    with os.scandir(real) as entries:
        foreign = sorted(entry.name for entry in entries if not (_PART.fullmatch(entry.name) and entry.is_file()))
    if foreign:
        raise InputError(
            f"{path} holds {listing(foreign, 3)}, which --flags did not write. "
            "The folder is replaced as a whole, so name a new or empty one."
        )


def remove_abandoned_folders(real: str) -> None:
    """Removes what killed runs were writing in place of this folder."""
    remove_abandoned(real)
    for work in glob.glob(f"{glob.escape(temporary_prefix(real))}*.tmp{_WORK_SUFFIX}"):
        if not os.path.exists(work.removesuffix(_WORK_SUFFIX)):
            shutil.rmtree(work, ignore_errors=True)
