"""One pass over the table: `scanner` runs it, and the other modules are what it accumulates."""
