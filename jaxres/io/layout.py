"""Find the table among titles, comments, metadata and footnotes."""

import re
from collections import Counter
from collections.abc import Sequence

from jaxres.errors import InputError
from jaxres.io import dates, numbers
from jaxres.io.cells import Cell, Row, folded

SAMPLE = 400  # rows enough to tell a table's shape
_SUMMARY = re.compile(r"(grand |annual )?(totals?|sum|mean|average|avg|min|max|مجموع|جمع)\b")


def _is_figure(cell: Cell) -> bool:
    return numbers.is_number(cell) or numbers.is_marker(cell) or dates.spell(cell) is not None


def find_body(rows: list[Row], names: Sequence[str]) -> tuple[list[Row], list[Row]]:
    """The rows of data, and the rows above them."""
    content = [row for row in rows if not row.comment]
    sample = content[:: max(1, len(content) // SAMPLE)]
    sample = [row for row in sample if any(map(_is_figure, row.cells))]
    if not sample:
        raise InputError("it has no rows of numbers")
    # Rows of data are those with a figure in the column where the table's figures begin.
    begins = Counter(next(k for k, c in enumerate(row.cells) if _is_figure(c)) for row in sample)
    lead = begins.most_common(1)[0][0]
    widths = Counter(len(row.cells) > lead + 1 for row in sample)
    several = widths[True] > widths[False]
    dated = dates.spell(sample[len(sample) // 2].at(lead)) is not None
    wanted = {folded(name) for name in names}

    def is_data(row: Row) -> bool:
        first = next(cell for cell in row.cells if cell != "")
        if _SUMMARY.match(folded(first)):
            return False
        if _is_figure(row.at(lead)):
            return True
        if dated and all(cell == "" or numbers.is_marker(cell) for cell in row.cells):
            return False  # only placeholders, as in a row of units
        return row.at(lead) == "" and _is_figure(first)

    def is_heading(row: Row) -> bool:
        return bool(wanted) and wanted <= set(map(folded, row.cells))

    def is_units(row: Row) -> bool:
        """Such as "-, m3/s": a placeholder beside words."""
        filled = [cell for cell in row.cells if cell != "" and not numbers.is_marker(cell)]
        return bool(filled) and not any(map(_is_figure, filled))

    flags = [is_data(row) and not is_units(row) for row in content]
    headed = next((k for k, row in enumerate(content) if is_heading(row)), None)
    if headed is not None and flags[headed] and any(flags[:headed]):
        headed = None  # figures that happen to spell numeric names
    if headed is not None and not dated:
        # Without dates nothing would notice a flawed first row being taken for a heading.
        for k in range(headed + 1, min(headed + 4, len(content))):
            figures = any(map(numbers.is_number, content[k].cells))
            flags[k] |= figures and not _SUMMARY.match(folded(content[k].cells[0]))
    for start, row in enumerate(content):
        followed = start + 1 == len(content) or flags[start + 1] or sum(flags) == 1
        alone = several and len(row.cells) <= lead + 1 and not all(flags[start : start + 3])
        if flags[start] and (start > headed if headed is not None else followed and not alone):
            break
    else:
        raise InputError("it has no rows of numbers under its headings")
    last = max(k for k, flag in enumerate(flags) if flag)
    above = [row for row in rows if row.line < content[start].line]
    headings = [row.cells for row in above]

    def belongs(k: int) -> bool:
        """Other text amid the data stays, so that it is reported and never shifts the rest."""
        cells = content[k].cells
        aside = (
            cells in headings or _SUMMARY.match(folded(cells[0])) or (several and len(cells) < 2)
        )
        return flags[k] or not aside

    return [content[k] for k in range(start, last + 1) if belongs(k)], above


def unfold_months(rows: list[Row], water_year: str | None) -> list[Row] | None:
    """A year-by-month table as a row for each month, or None if this is no such table."""
    for place, header in enumerate(rows[:SAMPLE]):
        names = [folded(cell) for cell in header.cells]
        months = {k: dates.month_number(name) for k, name in enumerate(names)}
        if dates.role(names[0]) == "year" and names[1:13] == [str(m) for m in range(1, 13)]:
            months = {m: m for m in range(1, 13)}
        columns = {k: month for k, month in months.items() if month}
        if sorted(columns.values()) != list(range(1, 13)) or min(columns) == 0:
            continue
        first, label = columns[min(columns)], min(columns) - 1
        label = next((k for k in range(label) if dates.role(names[k]) == "year"), label)
        if first != 1 and water_year is None:
            raise InputError(
                f"its rows begin in {header.cells[min(columns)]}, so each spans two years; set "
                'water_year = "ends" if a row is named for the year it ends in, or "starts"'
            )
        unfolded = [Row(header.line, ["date", "value"])]
        for row in rows[place + 1 :]:
            year = re.fullmatch(r"(?:wy ?)?(\d{4})(\W+|[-/]\d{2,4})?", folded(row.at(label)))
            if year is None or row.comment:
                continue
            named_by_end = first != 1 and water_year == "ends" and not year[0][5:].isdigit()
            begins = int(year[1]) - named_by_end
            for k, month in columns.items():
                unfolded.append(Row(row.line, [f"{begins + (month < first)}-{month}", row.at(k)]))
        return unfolded
    return None
