"""Public data sets, against optima that were found by another method."""

import json

import pytest
from helpers import cli_rules, real_file


def assert_expected(entry, rules):
    found = {}
    for rule in rules:
        found.setdefault(rule["attribute"], {})[rule["kind"]] = [rule["rows"], rule["hits"]]
    assert {name: found[name] for name in entry["optima"]} == entry["optima"]
    assert all(rule["exact"] for rule in rules)


@pytest.mark.parametrize("index", range(6))
def test_expected_optima(index):
    entries = json.loads(real_file("expected.json").read_text())
    assert len(entries) == 6
    assert_expected(entries[index], cli_rules(real_file(entries[index]["file"]), *entries[index]["options"]))
