"""Delimited text and workbooks, parsed once into a binary cache.

`opening.load_text` runs the stages across the ranks. Each imports only those listed before it:

- `spellings`: the formats of numbers, dates and durations.
- `streams`: the bytes of a file, unpacked and decoded.
- `sniffing`: the delimiter, the header and the footer.
- `parsing`: one piece of text as columns, and type inference.
- `loading`: the pieces of all files, divided among the ranks and cached.

A piece is about 4 MiB of whole records. The tail is the last rows of a file, which may hold a footer.
"""
