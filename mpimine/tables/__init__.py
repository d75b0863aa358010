"""Reading tables, whatever their format, as blocks of typed columns.

`opening` finds the files (`paths`, `lakes`) and has each described as a `Part` (`parts`) by the subpackage of its
format: `hdf5`, `parquet`, `text`, or `frames` for tables in memory. `table` joins the parts (`schema`) and applies the
user's codes for missing values (`missing`). `hints` are what saved rules know of a table, and `labels` makes text of
typed columns. `arrow` and `pandas_conventions` hold what several formats share.

A new format is a subpackage with a subclass of `Part`, an entry in `paths`, and a branch in `opening`.
"""
