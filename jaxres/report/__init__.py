"""Tables, statistics, plots and the HTML report."""

from jaxres.report.statistics import friedman
from jaxres.report.tables import to_csv, to_latex, to_markdown

__all__ = ["friedman", "to_csv", "to_latex", "to_markdown"]
