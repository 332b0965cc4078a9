"""Where a paper's tables and figures go in a result folder."""

from collections.abc import Sequence

from jaxres.report import workbook
from jaxres.report.exhibits import Figure, Table
from jaxres.report.paper import latex
from jaxres.store.files import Content
from jaxres.store.manifest import PAPER


def files(
    title: str, tables: Sequence[Table], figures: Sequence[Figure], series: Sequence[Table] = ()
) -> dict[str, Content]:
    """`series` are too long to print, so only the workbook has them."""
    made: dict[str, Content] = {f"{figure.name}.pdf": figure.pdf for figure in figures}
    made |= latex.files(title, tables, figures)
    in_folder = {f"{PAPER}/{name}": content for name, content in made.items()}
    return in_folder | workbook.files([*tables, *series])
