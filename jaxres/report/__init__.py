"""Tables, statistics, plots and the HTML report."""

from importlib import import_module
from typing import Any

from jaxres.report.tables import to_csv, to_latex, to_markdown
from jaxres.studies.statistics import friedman

__all__ = ["friedman", "to_csv", "to_latex", "to_markdown"]


def __getattr__(name: str) -> Any:
    if name == "plots":  # on first use, as Matplotlib is slow to import
        return import_module("jaxres.report.plots")
    raise AttributeError(f"module 'jaxres.report' has no attribute {name!r}")
