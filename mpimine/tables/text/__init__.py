"""Delimited text and workbooks, parsed once into scratch space.

`origins` gives the bytes. `dialect`, with `cells` and `header`, detects their layout. `pieces` cuts them into
whole records, `parsing` and `spellings` read a piece, and `evidence` settles each column's type. `loader` takes
one rank's pieces into a `spool`, or with a checkpoint into `kept`. `opening` runs all that across the ranks.
"""
