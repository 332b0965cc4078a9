"""Exact programs, corridor dynamic programming and gradient finishes."""
