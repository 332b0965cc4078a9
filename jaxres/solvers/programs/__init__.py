"""A reservoir problem written as a program."""
