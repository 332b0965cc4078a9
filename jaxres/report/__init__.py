"""Tables, statistics, plots and the HTML report."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxres.report.tables import to_csv, to_latex, to_markdown

if TYPE_CHECKING:
    from jaxres.results.statistics import friedman

__all__ = ["friedman", "to_csv", "to_latex", "to_markdown"]


def __getattr__(name: str) -> Any:
    """These load on first use, as they are slow to import."""
    if name == "friedman":
        return import_module("jaxres.results.statistics").friedman
    if name == "plots":
        return import_module("jaxres.report.plots")
    raise AttributeError(f"module 'jaxres.report' has no attribute {name!r}")
