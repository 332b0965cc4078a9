"""Workbooks: a sheet at a time, and only the cells in use."""

import datetime
import io
import zipfile

import openpyxl
import pytest
from reading import read

import jaxres


def workbook(rows, **strays):
    book = openpyxl.Workbook()
    book.active.title = "flows"
    for row in rows:
        book.active.append(row)
    for name, place in strays.items():
        (book[name] if name in book else book.create_sheet(name))[place] = "stray"
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


MONTHS = [
    ["Date", "Flow"],
    *([datetime.date(2021, month, 1), month + 0.125] for month in (1, 2, 3)),
]


@pytest.mark.parametrize("sheet", ["flows", "unused"])
@pytest.mark.parametrize("place", ["XFD1048576", "XFD900", "C1048576"])
def test_a_stray_cell_far_away(sheet, place):
    assert read(workbook(MONTHS, **{sheet: place}), column="flow") == [1.125, 2.125, 3.125]


@pytest.mark.parametrize("strays", [{}, {"unused": "XFD900"}])
def test_hours_that_end_at_24(strays):
    ends = [*(datetime.time(hour) for hour in range(1, 24)), datetime.timedelta(days=1)]
    rows = [[datetime.date(2021, 1, day), end, day] for day in (1, 2) for end in ends]
    assert read(workbook([["Date", "Time", "Flow"], *rows], **strays), 2, "day") == [24, 48]


def open_document(rows_between):
    def row(value, gap=""):
        cell = f'<table:table-cell office:value-type="float" office:value="{value}"/>'
        return f"<table:table-row>{gap}{cell}</table:table-row>"

    blank = '<table:table-cell table:number-columns-repeated="1000"/>'
    rows = row(1) + row(2) + row(3)
    if rows_between:
        rows += f'<table:table-row table:number-rows-repeated="{rows_between}">{blank}'
        rows += "</table:table-row>" + row(9, blank)
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        table = f'<table:table table:name="a">{rows}</table:table>'
        archive.writestr("content.xml", f'<a xmlns:office="o" xmlns:table="t">{table}</a>')
    return saved.getvalue()


def test_a_stray_cell_in_an_open_document_is_named():
    assert read(open_document(0)) == [1, 2, 3]
    with pytest.raises(jaxres.InputError, match="row 90,004 and column 1,001"):
        read(open_document(90_000))


def test_a_workbooks_numbers_need_no_decimal_mark_but_its_text_does():
    assert read(workbook([["q"], [1.234], ["2,5"], [3]])) == [1.234, 2.5, 3]


def test_a_sheets_name_may_state_the_unit():
    book = openpyxl.load_workbook(io.BytesIO(workbook(MONTHS)))
    book.active.title = "Flows (cfs)"
    book.save(saved := io.BytesIO())
    with pytest.raises(jaxres.InputError, match="sheet's name says cfs"):
        read(saved.getvalue())
