"""A user's optimiser, one of whose checkpoints is stored in format-2."""

from jaxres.algorithms import DE


class Mine(DE):
    name = "mine"
