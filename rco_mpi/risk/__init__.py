"""How likely a new scenario is to violate a solution: sample sizes and certificates."""
