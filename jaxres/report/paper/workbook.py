"""Tables as the sheets of one Excel workbook. Numbers keep all their digits, and text is text."""

import io
import math
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from jaxres.formatting import printable
from jaxres.report.paper.exhibits import Table

# Far fewer cells than Excel allows, as each 100,000 take a second to write.
_MOST_CELLS, _MOST_COLUMNS = 300_000, 16_000
_FIRST_DATE = datetime(1900, 3, 1)  # that Excel counts rightly
_WIDTHS = 12, 60  # the least and the most, in characters
_BOLD = Font(bold=True)


def to_bytes(tables: Sequence[Table]) -> bytes:
    """The last sheet has the captions."""
    book, captions = Workbook(write_only=True), {}
    for table in tables:
        title = table.name.replace("_", " ").capitalize()
        if table.frame.size > _MOST_CELLS or table.frame.shape[1] > _MOST_COLUMNS:
            captions[title] = f"Too large for a sheet; see the CSV files. {table.caption}"
        else:
            captions[title] = table.caption
            _fill(book.create_sheet(title), table)
    listed = pd.Series(captions, name="Caption").rename_axis("Sheet").to_frame()
    _fill(book.create_sheet("Captions"), Table("captions", "", listed))
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _fill(sheet: Any, table: Table) -> None:
    frame, levels = table.frame, table.frame.index.nlevels
    labels = frame.index.to_frame()
    columns = [column for part in (labels, frame) for _, column in part.items()]
    for number, (heading, column) in enumerate(zip(table.headings, columns, strict=True), 1):
        texts = [heading, *(() if column.dtype.kind == "f" else column.head(100).astype(str))]
        width = min(max(_WIDTHS[0], *(len(text) + 2 for text in texts)), _WIDTHS[1])
        sheet.column_dimensions[get_column_letter(number)].width = width
    sheet.freeze_panes = f"{get_column_letter(levels + 1)}2"
    sheet.append([_cell(sheet, heading, is_bold=True) for heading in table.headings])

    known = {name: precision.for_excel for name, precision in table.precisions.items()}
    formats = [None] * levels + [known.get(name) for name in frame.columns]
    rows = zip(*(column.tolist() for column in columns), strict=True)
    for values, bold in zip(rows, table.bold.to_numpy().tolist(), strict=True):
        cells = zip(values, formats, [False] * levels + bold, strict=True)
        sheet.append([_cell(sheet, *cell) for cell in cells])


def _cell(sheet: Any, value: Any, number_format: str | None = None, is_bold: bool = False) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        value = None if math.isnan(value) else str(value)
    elif isinstance(value, datetime) and value < _FIRST_DATE:
        value = value.isoformat(" ").removesuffix(" 00:00:00")
    elif isinstance(value, datetime):
        number_format = "yyyy-mm-dd" + " hh:mm" * bool(value.hour or value.minute)
    cell = WriteOnlyCell(sheet, printable(value) if isinstance(value, str) else value)
    if isinstance(value, str):
        cell.data_type = "s"  # or one that begins with "=" would be a formula
    elif number_format:
        cell.number_format = number_format
    if is_bold:
        cell.font = _BOLD
    return cell
