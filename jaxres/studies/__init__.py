"""Comparisons, sweeps and `solve`, with their results and statistics."""
