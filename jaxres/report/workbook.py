"""Tables as the sheets of one Excel workbook. Numbers keep all their digits, and text is text."""

import io
import math
from collections.abc import Sequence
from datetime import datetime
from functools import cache
from typing import Any

import pandas as pd
from xlsxwriter import Workbook

from jaxres.formatting import printable
from jaxres.report.exhibits import Table
from jaxres.report.precision import to_digits
from jaxres.report.tables import to_csv
from jaxres.store.files import Content
from jaxres.store.manifest import SHEET, WORKBOOK

# Far fewer cells than Excel allows, as a larger sheet is slow to write and to open.
_MOST_CELLS, _MOST_COLUMNS = 300_000, 16_000
_FIRST_DATE = datetime(1900, 3, 1)  # that Excel counts rightly
_WIDTHS = 12, 60  # the least and the most, in characters


def files(tables: Sequence[Table]) -> dict[str, Content]:
    """The workbook, whose last sheet has the captions; and as CSV, what is too large for it."""
    buffer, captions = io.BytesIO(), {}
    made: dict[str, Content] = {}
    with Workbook(buffer, {"in_memory": True}) as book:
        writer = _Writer(book)
        for table in (table for table in tables if not table.frame.empty):
            caption = table.caption
            if table.frame.size > _MOST_CELLS or table.frame.shape[1] > _MOST_COLUMNS:
                file = table.saved_as or SHEET.format(table.name)
                made |= {} if table.saved_as else {file: to_csv(table.frame)}
                caption = f"Too large for a sheet; see {file}."
                book.add_worksheet(table.title).write_string(0, 0, caption)
            else:
                writer.add(table)
            captions[table.title] = caption
        listed = pd.Series(captions, name="Caption").rename_axis("Sheet").to_frame()
        writer.add(Table("captions", "", listed))
    return made | {WORKBOOK: buffer.getvalue()}


class _Writer:
    def __init__(self, book: Workbook) -> None:
        self.book, self._look = book, cache(self._new_look)

    def _new_look(self, number_format: str = "General", is_bold: bool = False) -> Any:
        return self.book.add_format({"num_format": number_format, "bold": is_bold})

    def add(self, table: Table) -> None:
        sheet, frame = self.book.add_worksheet(table.title), table.frame
        labels, heading = frame.index.to_frame(), {"bold": True, "text_wrap": True, "bottom": 1}
        sheet.freeze_panes(1, labels.shape[1])
        heading_look = self.book.add_format(heading)
        columns = [(column, "") for _, column in labels.items()]
        columns += [(column, str(name)) for name, column in frame.items()]
        for k, (title, (column, name)) in enumerate(zip(table.headings, columns, strict=True)):
            texts = [title, *(() if column.dtype.kind == "f" else column.head(100).astype(str))]
            width = min(max(_WIDTHS[0], *(len(str(text)) + 2 for text in texts)), _WIDTHS[1])
            sheet.set_column(k, k, width)
            sheet.write_string(0, k, printable(title), heading_look)
            precision = table.precisions.get(name)
            number_format = precision.for_excel if precision else "General"
            bold = table.bold[name].tolist() if name in table.signs else [False] * len(column)
            for row, (value, is_bold) in enumerate(zip(column.tolist(), bold, strict=True), 1):
                if table.is_mixed and name and isinstance(value, float):
                    number_format = to_digits([value], 5).for_excel
                self._write(sheet, (row, k), value, self._look(number_format, is_bold))

    def _write(self, sheet: Any, cell: tuple[int, int], value: Any, look: Any) -> None:
        if isinstance(value, bool):
            sheet.write_boolean(*cell, value)
        elif isinstance(value, int | float) and math.isfinite(value):
            sheet.write_number(*cell, value, look)
        elif isinstance(value, datetime):
            self._write_date(sheet, cell, datetime.combine(value.date(), value.time()))
        elif not pd.isna(value) and value != "":
            sheet.write_string(*cell, printable(value))  # never a formula or a link

    def _write_date(self, sheet: Any, cell: tuple[int, int], date: datetime) -> None:
        if date < _FIRST_DATE:
            sheet.write_string(*cell, date.isoformat(" ").removesuffix(" 00:00:00"))
        else:
            look = self._look("yyyy-mm-dd" + " hh:mm" * bool(date.hour or date.minute))
            sheet.write_datetime(*cell, date, look)
