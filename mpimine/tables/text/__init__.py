"""Delimited text and workbooks, parsed once into scratch space.

`origins` gives the bytes, `dialect` detects their layout (with `cells` and `header`), `pieces` cuts them into records,
`parsing` and `spellings` read a piece, `evidence` settles each column's type, `spool` keeps the result, and
`loading` runs all that across the ranks.
"""
