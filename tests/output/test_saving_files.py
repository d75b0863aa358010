"""Saved rules as other programs read them."""

import csv

import numpy as np
import pytest
from helpers import mine


@pytest.mark.parametrize("file_name", ["rules.csv", "RULES.CSV"])
def test_a_csv_reader_gets_an_awkward_name_back(tmp_path, file_name):
    name, x = 'size in "feet", roughly', np.arange(20)
    mine({name: x, "y": x < 5}).save(tmp_path / file_name)
    with open(tmp_path / file_name, newline="") as file:
        assert {row["attribute"] for row in csv.DictReader(file)} == {name}
