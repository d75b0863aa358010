"""The conditions C1 and C2 of section 4.3: `syntax` parses them, `binding` ties them to a table's columns,
and `predicates` evaluates them or writes them as SQL."""
