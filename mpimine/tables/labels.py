"""Typed values as the labels of a text column, spelled as a CSV file would have them."""

import re
from typing import Any

import numpy as np

from mpimine.base.columns import NUMBER_KINDS, Column, Values


def label_column(column: Column) -> Column:
    """The column as text, if it has a type."""
    if not column.is_numeric and column.kind != "boolean":
        return column
    return Column(column.name, "text", stored="number" if column.kind in NUMBER_KINDS else column.kind)


def label_values(values: Values, column: Column) -> Values:
    """The values of a typed column as text."""
    distinct, codes = np.unique(values.data, return_inverse=True)
    return Values(codes, values.known(), [_label(value) for value in distinct.view(column.dtype)])


def _label(value: Any) -> str:
    if value.dtype.kind == "f" and float(value).is_integer() and abs(float(value)) <= 2**63:
        return str(int(value))  # pandas makes floats of integers with gaps
    if value.dtype.kind == "M":  # alike in every unit
        return re.sub(r"\.0+$|(\.\d*?)0+$", r"\1", str(value).replace("T", " "))
    return str(value.astype("timedelta64[us]").item() if value.dtype.kind == "m" else value)
