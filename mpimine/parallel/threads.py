"""Threads within a rank. Only the calling thread uses MPI, sees signals and prints."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

S = TypeVar("S")
T = TypeVar("T")

_POLL_SECONDS = 0.05


def in_threads(function: Callable[[S], T], items: Iterable[S], threads: int, check: Callable[[], None]) -> Iterator[T]:
    """Maps in order, and takes only a few items ahead. `check` runs between results."""
    if threads < 2:
        for item in items:
            yield function(item)
            check()
        return
    from concurrent.futures import ThreadPoolExecutor

    pool, pending = ThreadPoolExecutor(threads), deque[Any]()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > threads:
                yield pending.popleft().result()
                check()
        while pending:
            yield pending.popleft().result()
            check()
    finally:
        pool.shutdown(cancel_futures=True)


def run_together(workers: Sequence[Iterator[object]], check: Callable[[], None]) -> None:
    """Exhausts each iterator on a thread of its own, the first on this one, where `check` runs between its steps.

    At the first failure of any, or of `check`, all stop after their current step, and that failure is raised.
    """
    failures: list[BaseException] = []

    def work(steps: Iterator[object]) -> None:
        try:
            for _ in steps:
                if failures:
                    return
        except BaseException as error:
            failures.append(error)

    def own_steps() -> Iterator[None]:
        for _ in workers[0]:
            check()
            yield
        for thread in others:
            while thread.is_alive():
                thread.join(_POLL_SECONDS)
                check()
                yield

    others = [threading.Thread(target=work, args=(steps,), daemon=True) for steps in workers[1:]]
    for thread in others:
        thread.start()
    work(own_steps())
    for thread in others:
        thread.join()
    if failures:
        raise failures[0]
