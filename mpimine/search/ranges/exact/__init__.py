"""`--exact`: the optimum over all ranges. docs/method.md gives the argument."""
