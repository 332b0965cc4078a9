"""Sparse programs, and the libraries that solve them. Nothing here knows of reservoirs."""
