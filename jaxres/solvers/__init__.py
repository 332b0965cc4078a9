"""`solve`: exact programs, bounds, local methods, and the check of a search's result."""
