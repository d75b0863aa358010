"""Tables in memory: DataFrames, Arrow tables, NumPy arrays and dicts of arrays.

`libraries` takes a table apart into arrays, `inference` types each one (with `objects` and `strings` for the untyped
ones), and `part` serves their rows.
"""
