"""From a path to the one table in it that is meant."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from jaxres.errors import InputError
from jaxres.tables.cells.delimited import read_text
from jaxres.tables.cells.encodings import decode, read_bytes
from jaxres.tables.cells.sheet import Sheet
from jaxres.tables.cells.workbooks import Workbook, is_workbook
from jaxres.tables.keys import Reading
from jaxres.tables.table import Table


class Files:
    """Reads tables, and keeps them for their other columns."""

    def __init__(self) -> None:
        self._tables: dict[tuple[Path, Reading], Table] = {}
        self._books: dict[Path, Workbook] = {}
        self._texts: dict[Path, str] = {}

    def stand_in(self, path: Path, text: str) -> None:
        """Read this text in place of what the file holds."""
        self._texts[path] = text

    @property
    def paths(self) -> list[Path]:
        """Those that have been read."""
        return list(dict.fromkeys(path for path, _ in self._tables))

    def table(self, path: Path, names: Sequence[str], reading: Reading) -> Table:
        """The one table in a file that has the columns `names`."""
        known = self._tables.get((path, reading))
        if known is None or not _serves(known, names):
            known = self._tables[path, reading] = self._read(path, names, reading)
        return known

    def _read(self, path: Path, names: Sequence[str], reading: Reading) -> Table:
        tables, faults = [], {}
        sheets = list(self._sheets(path, names, reading))
        for name, read in sheets:
            try:
                if len((sheet := read()).grid):
                    table = Table(sheet, names, reading)
                    for column in names:
                        table.find(column)
                    tables.append(table)
            except InputError as error:
                faults[name] = str(error)
            if len(tables) > 1:
                listed = ", ".join(repr(name) for name, _ in sheets if name not in faults)
                raise InputError(
                    f"several sheets could be meant ({listed}); choose one with sheet = ..."
                )
        if len(faults) > 1 and not tables:
            raise InputError("; ".join(f"sheet {name!r}: {text}" for name, text in faults.items()))
        if not tables:
            raise InputError(
                next(iter(faults.values()), "it is empty" + " after skip" * bool(reading.skip))
            )
        return tables[0]

    def _sheets(
        self, path: Path, names: Sequence[str], reading: Reading
    ) -> Iterator[tuple[str, Callable[[], Sheet]]]:
        """Each sheet's name, and how to read it. The content decides the format, not the suffix."""
        if path not in self._books:
            raw = self._texts[path].encode() if path in self._texts else read_bytes(path)
            if not is_workbook(raw):
                text = decode(raw, reading.encoding, names)
                yield "", partial(read_text, text, reading.separator, reading.skip)
                return
            self._books[path] = Workbook(raw)
        for name in self._books[path].names(reading.sheet):
            yield name, partial(self._books[path].sheet, name, reading.skip)


def _serves(table: Table, names: Sequence[str]) -> bool:
    """Another name may be on another sheet, or show another code page."""
    if not table.sheet.name:
        return table.header.has(names)
    return table.reading.sheet is not None and bool(names) and table.header.has(names)
