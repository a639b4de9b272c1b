"""The optimality check that every method must pass."""
