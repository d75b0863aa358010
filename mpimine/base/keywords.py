"""A mistyped keyword of a public function is answered with the nearest one."""

import inspect
from collections.abc import Callable, Collection, Iterable
from functools import wraps
from typing import ParamSpec, TypeVar

from mpimine.base.errors import listing, nearest_word

P = ParamSpec("P")
T = TypeVar("T")


def _check_keywords(function: str, given: Iterable[str], known: Collection[str]) -> None:
    """Raises a TypeError for the first `given` keyword that is not `known`."""
    for name in given:
        if name not in known:
            nearest = nearest_word(name.lower(), known)
            hint = f"Did you mean {nearest!r}?" if nearest else f"It takes {listing(known)}."
            raise TypeError(f"{function}() got an unexpected keyword argument {name!r}. {hint}")


def hinting(*further: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Makes a function check its keywords. `further` are those that it takes as **options."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        parameters = inspect.signature(function).parameters.values()
        known = [each.name for each in parameters if each.kind != each.VAR_KEYWORD and each.name != "self"]

        @wraps(function)
        def checked(*arguments: P.args, **keywords: P.kwargs) -> T:
            _check_keywords(function.__name__, keywords, [*known, *further])
            return function(*arguments, **keywords)

        return checked

    return decorate
