"""What a run says on standard error, and how long its phases take."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_BAR_WIDTH = 30
_BAR_SECONDS = 0.5
_LINE_SECONDS = 10.0


def printable(text: str) -> str:
    """Users' text with its control characters spelled out, so that it cannot drive a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def print_error(text: str, end: str = "\n") -> None:
    """Writes to standard error if that can be done. A run must not fail because nobody can hear it."""
    if sys.stderr is None:  # it was closed, and `print` would fall back on standard output
        return
    with suppress(OSError, ValueError):
        sys.stderr.write(text + end)
        sys.stderr.flush()


class Log:
    """Messages and timings of one rank. It prints only if `verbose`."""

    def __init__(self, *, verbose: bool) -> None:
        self.notes: list[str] = []
        self.timings: dict[str, float] = {}
        self._verbose = verbose
        self._began = self._phase_began = self._shown = time.perf_counter()
        self._phase = ""
        self._bar_is_up = False

    def note(self, text: str) -> None:
        """Says this once, and keeps it for the result."""
        if text not in self.notes:
            self.notes.append(text)
            self.say(text, "warning")

    def say(self, text: str, level: str = "info") -> None:
        """Prints a line that is not kept. `level` is its name in `logging`."""
        self._clear_bar()
        if self._verbose and not _hand_to_logging(printable(text), level):
            print_error(f"mpimine: {printable(text)}")

    def throttled(self, text: str) -> None:
        """Progress, which is said only after a long silence."""
        if time.perf_counter() - self._shown >= _LINE_SECONDS:
            self.say(text)
            self._shown = time.perf_counter()

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Adds the time spent to that phase. Inside another phase, it all counts for the outer one."""
        outer, self._phase = self._phase, name
        self._phase_began = began = time.perf_counter()
        try:
            yield
        finally:
            self._phase = outer
            self._clear_bar()
            if not outer:
                self.timings[name] = self.timings.get(name, 0.0) + time.perf_counter() - began

    def elapsed(self) -> float:
        """Seconds since the run began."""
        return time.perf_counter() - self._began

    def progress(self, done: float) -> None:
        """`done` is the fraction of this rank's share: asking the others would be communication."""
        now = time.perf_counter()
        if not self._verbose or now - max(self._shown, self._phase_began) < _BAR_SECONDS or not 0 < done < 1:
            return
        status = f"{done:4.0%}, about {_duration((now - self._phase_began) * (1 - done) / done)} left"
        bar = ("#" * int(done * _BAR_WIDTH)).ljust(_BAR_WIDTH, "-")
        self.status(f"{self._phase}: {status.strip()}", f"{self._phase} [{bar}] {status}")

    def status(self, text: str, on_terminal: str = "") -> None:
        """Progress, on a line that a terminal keeps rewriting. Elsewhere it is `throttled`."""
        now = time.perf_counter()
        if not self._verbose or now - max(self._shown, self._phase_began) < _BAR_SECONDS:
            return
        if sys.stderr is not None and sys.stderr.isatty():
            width = os.get_terminal_size(sys.stderr.fileno()).columns or 120
            print_error(f"\r{printable(on_terminal or text)[: width - 1]}\x1b[K", end="")
            self._bar_is_up, self._shown = True, now
        else:
            self.throttled(text)

    def _clear_bar(self) -> None:
        if self._bar_is_up:
            print_error("\r\x1b[K", end="")
            self._bar_is_up = False


def _hand_to_logging(text: str, level: str) -> bool:
    """Gives a line to the logger "mpimine", if the program listens. Returns whether that takes the place of printing.

    It does if that logger has a handler of its own, or if the root logger writes to standard error already.
    """
    logging = sys.modules.get("logging")
    if logging is None or not (logger := logging.getLogger("mpimine")).hasHandlers():
        return False
    getattr(logger, level)("%s", text)
    return bool(logger.handlers) or any(getattr(each, "stream", None) is sys.stderr for each in logging.root.handlers)


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
