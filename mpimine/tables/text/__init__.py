"""Delimited text and workbooks, parsed once into scratch space.

`origins`, with `archives` and `excel`, gives the bytes. `dialect`, with `cells`, `numbers` and `header`, detects
their layout. `pieces` cuts them into whole records, `parsing` and `spellings` read a piece, and `evidence` settles
each column's type. `loader` takes one rank's pieces into a `spool`, or with a checkpoint into `kept`. `footer` sets
each file's last rows aside until `endings` has the sums by which `totals` tells which of them are data. `opening`
runs all that across the ranks.
"""
