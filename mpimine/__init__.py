"""Optimized range rules from tables too big for memory.

The names in `__all__` and `RuleListClassifier` are the public API. Every module below this one is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mpimine.base.version import VERSION

if TYPE_CHECKING:
    from mpimine.api import generate, load, mine, mine_regions, mine_subgroups
    from mpimine.base.errors import InputError, MpimineError
    from mpimine.classifier import RuleListClassifier as RuleListClassifier
    from mpimine.model.forms.range_rule import Rule
    from mpimine.model.forms.regions import RegionRule
    from mpimine.model.forms.subgroups import SubgroupRule
    from mpimine.result import Result
    from mpimine.search.optimizers import Span, optimize_confidence, optimize_gain, optimize_support

__version__ = VERSION
__all__ = [
    "InputError",
    "MpimineError",
    "RegionRule",
    "Result",
    "Rule",
    "Span",
    "SubgroupRule",
    "generate",
    "load",
    "mine",
    "mine_regions",
    "mine_subgroups",
    "optimize_confidence",
    "optimize_gain",
    "optimize_support",
]

_PUBLIC_MODULES = (
    "base.errors",
    "search.optimizers",
    "model.forms.range_rule",
    "model.forms.regions",
    "model.forms.subgroups",
    "api",
)


def __getattr__(name: str) -> Any:
    # Loaded on first use: the command must set its signal handlers before NumPy is imported.
    if name in __all__:
        for module in _PUBLIC_MODULES:
            if name in vars(loaded := import_module(f"mpimine.{module}")):
                return globals().setdefault(name, getattr(loaded, name))
    if name == "RuleListClassifier":  # not in __all__, so that `import *` and `help` need no scikit-learn
        return import_module("mpimine.classifier").RuleListClassifier
    raise AttributeError(f"module 'mpimine' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
