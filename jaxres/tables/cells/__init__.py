"""Stages 1 and 2: a file's bytes, its cells, and what kind of thing is in each."""
