"""The public functions against the declared options."""

import inspect
import pickle
import re

import pytest
from helpers import mine, mixed_table

import mpimine
from mpimine.base.settings import OPTIONS, Settings


@pytest.mark.parametrize(
    ("function", "command"),
    [(mpimine.mine, "mine"), (mpimine.mine_regions, "regions"), (mpimine.mine_subgroups, "subgroups")],
)
def test_every_option_is_a_documented_keyword(function, command):
    keywords = set(inspect.signature(function).parameters) - {"data", "y", "comm", "quiet"}
    assert {name for name, option in OPTIONS.items() if command in (option.commands or [command])} <= keywords
    assert keywords <= OPTIONS.keys()
    assert keywords <= set(re.findall(r"\w+", function.__doc__))


def test_an_unknown_option_is_refused():
    with pytest.raises(TypeError, match="min_suport"):
        Settings.parse({"min_suport": 0.1})


def test_a_mistyped_keyword_is_answered_with_the_nearest():
    table = mixed_table(50)
    result = mine(table)
    for function, wrong, hint in (
        (mpimine.mine, "target", "Did you mean 'targets'"),
        (mpimine.mine_subgroups, "max_depth", "Did you mean 'depth'"),
        (mpimine.mine_regions, "weights", "Did you mean 'weight'"),
        (mpimine.optimize_gain, "zzz", "It takes "),
        (result.save, "dialect", "Did you mean 'sql_dialect'"),
        (result.evaluate, "delimeter", "Did you mean 'delimiter'"),
        (result.transform, "open_end", "Did you mean 'open_ends'"),
    ):
        with pytest.raises(TypeError, match=f"{function.__name__}.*'{wrong}'. {hint}"):
            function(table, **{wrong: 1})


def test_a_continuous_target_points_to_average():
    with pytest.raises(mpimine.InputError, match="average="):
        mine({"x": range(999)}, y=[row / 7 for row in range(999)])


def test_a_result_can_be_pickled():
    result = mine(mixed_table(300))
    copy = pickle.loads(pickle.dumps(result))
    assert copy.rules == result.rules != [] and repr(copy) == repr(result)
