"""Run comparisons and sweeps, in folders from which they can be resumed."""
