"""Stage 5: one series as it was found, with its dates, its gaps and its stated unit."""
