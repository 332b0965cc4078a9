"""Tables, statistics, plots and the HTML report."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxres.report.tables import to_csv, to_latex, to_markdown

if TYPE_CHECKING:
    from jaxres.results.statistics import against, friedman, post_hoc

__all__ = ["against", "friedman", "post_hoc", "to_csv", "to_latex", "to_markdown"]


def __getattr__(name: str) -> Any:
    """These load on first use, as they are slow to import."""
    if name in ("against", "friedman", "post_hoc"):
        return getattr(import_module("jaxres.results.statistics"), name)
    if name == "plots":
        return import_module("jaxres.report.plots")
    raise AttributeError(f"module 'jaxres.report' has no attribute {name!r}")
