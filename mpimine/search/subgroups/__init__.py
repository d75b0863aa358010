"""`mpimine subgroups`: a beam search for conjunctions over all kinds of columns. See docs/subgroups.md."""
