"""Cheap stand-ins for a problem: sample it, fit a network, and search with the network's help."""

from jaxres.surrogates.network import Network, fit
from jaxres.surrogates.samples import Samples, sample
from jaxres.surrogates.searching import Search, as_problem, search

__all__ = ["Network", "Samples", "Search", "as_problem", "fit", "sample", "search"]
