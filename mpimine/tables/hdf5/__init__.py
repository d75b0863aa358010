"""HDF5 and the formats built on it: pandas' stores, PyTables, netCDF-4, and mpimine's own conversions."""
