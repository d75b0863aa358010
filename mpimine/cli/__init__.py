"""The command: arguments in, calls to the library, an exit status out."""

import atexit
import gc
import os
import sys
import time
from collections.abc import Sequence
from typing import NoReturn

from mpimine.base.errors import MpimineError, Stopped, reason
from mpimine.base.log import print_error, printable
from mpimine.cli import streams
from mpimine.parallel import launchers, signals


def run_process() -> NoReturn:
    """The command as a process of its own."""
    statuses: list[int] = []
    if not atexit._ncallbacks():  # it would cut off those that came before it, such as a site's or coverage's
        atexit.register(_skip_teardown, statuses)
    statuses.append(main())
    sys.exit(statuses[0])


def _skip_teardown(statuses: list[int]) -> None:
    """Python would free every object, which is a twentieth of a short run. MPI, or a host program, needs it to."""
    is_hosted = getattr(sys.modules["__main__"], "run_process", None) is not run_process
    if statuses and not is_hosted and "mpi4py" not in sys.modules:
        os._exit(statuses[0])  # `main` has flushed the streams


def main(arguments: Sequence[str] | None = None) -> int:
    signals.install()  # before the heavy imports below
    streams.occupy_closed_descriptors()
    # No linear algebra is done, and OpenBLAS would start a thread for each core on each rank.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    launch = launchers.detect()
    verbose, has_world = launch is None or launch.rank == 0, False
    try:
        gc.disable()  # imports make no garbage, and looking for some is a tenth of a short run
        from mpimine.cli.arguments import parse_arguments

        options = parse_arguments(sys.argv[1:] if arguments is None else arguments, verbose)

        _spare_uname()
        # From within nested imports, its own would straddle two chunks of CPython's stack, and map one at every call.
        import numpy  # noqa: F401

        from mpimine.cli.commands import run_command
        from mpimine.parallel.world import launched_world

        gc.freeze()
        gc.set_threshold(100_000)  # a reader's library has yet to be imported
        gc.enable()
        world = launched_world()
        verbose, has_world = world.is_root, True
        signals.configure(resumable=bool(options.get("checkpoint")), alone=world.size == 1)
        with world.propagate_errors():
            run_command(options, world)
    except Exception as error:
        if os.environ.get("MPIMINE_TRACEBACK") and (verbose or error.__cause__):
            raise
        if verbose:
            print_error(f"mpimine: {printable(_message(error))}")
        elif not has_world:
            time.sleep(1)  # launchers end the job at the first failure, and rank 0 has yet to say why
        return error.status if isinstance(error, MpimineError) else 1
    finally:
        signals.ignore()
        streams.flush_or_drop()
        gc.freeze()
    return 0


def _spare_uname() -> None:
    """Importing h5py would run `uname -p` for a name that it does not use, and forking is unsafe under some MPIs."""
    import platform

    vars(platform.uname()).setdefault("processor", "")


def _message(error: Exception) -> str:
    if isinstance(error, MpimineError):
        return str(error) if isinstance(error, Stopped) else f"error: {error}"
    if isinstance(error, MemoryError):
        return "error: out of memory. Lower --memory, or run fewer ranks on each node."
    if isinstance(error, ModuleNotFoundError) and str(error.name).startswith("mpimine.kernels"):
        return "error: the compiled kernels are not built. Run `pip install .` in the source folder."
    return f"error: {type(error).__name__}: {reason(error)}. Set MPIMINE_TRACEBACK=1 to see where."
