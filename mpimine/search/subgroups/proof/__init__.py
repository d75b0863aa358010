"""`subgroups --exact`: the optimum over all conjunctions, by branch and bound."""
