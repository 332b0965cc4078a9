"""Where a paper's tables and figures go in a result folder."""

from collections.abc import Sequence

from jaxres.report.paper import latex, workbook
from jaxres.report.paper.exhibits import Figure, Table
from jaxres.store.files import Content
from jaxres.store.manifest import PAPER, WORKBOOK


def files(
    title: str, tables: Sequence[Table], figures: Sequence[Figure], series: Sequence[Table] = ()
) -> dict[str, Content]:
    """`series` are too long to print, so only the workbook has them."""
    made: dict[str, Content] = {f"{figure.name}.pdf": figure.pdf for figure in figures}
    made |= latex.files(title, tables, figures)
    in_folder = {f"{PAPER}/{name}": content for name, content in made.items()}
    return in_folder | {WORKBOOK: workbook.to_bytes([*tables, *series])}
