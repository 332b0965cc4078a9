"""Relaxed programs, whose optimum no feasible schedule can beat."""
