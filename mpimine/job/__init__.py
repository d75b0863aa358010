"""Whole runs: `mining` finds rules, and `applying` takes them to new data. Both begin with `opening`."""
