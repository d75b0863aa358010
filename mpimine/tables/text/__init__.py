"""Delimited text and workbooks, parsed once into scratch space.

`origins` gives the bytes, `dialect` detects how they are laid out, `pieces` cuts them into whole records,
`parsing` and `spellings` read a piece, `evidence` settles each column's type, `spool` keeps the result, and
`loading` runs all that across the ranks.
"""
