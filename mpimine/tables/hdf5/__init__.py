"""HDF5 and the formats built on it.

`finding` chooses the table of a file. The module of its layout (`plain_layouts`, `pandas_stores`, `vaex`, `converted`)
describes each column as a `Source` (`sources`), and `part` reads rows by those descriptions alone.
"""
