"""Stage 1: a file's bytes, and the text that they spell."""

import codecs
from collections.abc import Sequence
from pathlib import Path

from jaxres.errors import InputError, as_path
from jaxres.tables.text import folded

MAX_FILE_BYTES = 200 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1256", "cp1250", "cp1251", "cp1254", "cp1253", "mac_roman", "cp850")


def read_bytes(path: Path) -> bytes:
    try:
        if as_path(path).exists() and not path.is_file():
            raise InputError(f"{path} is not a file")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path} is over the limit of {MAX_FILE_BYTES >> 20} MB for a file")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def decode(raw: bytes, encoding: str | None = None, names: Sequence[str] = ()) -> str:
    """Text from bytes. A legacy code page is recognised by the `names` that it spells right."""
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    even, odd = (raw[first:2000:2].count(0) for first in (0, 1))
    if encoding is None and max(even, odd) > 1 + 10 * min(even, odd):  # ASCII's high bytes
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return raw.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding is not None:
            raise InputError(f"it is not {encoding} text: {error}") from None
    from charset_normalizer import from_bytes

    guesses = [match.encoding for match in from_bytes(raw[:100_000])]
    for page in (*_CODE_PAGES, *guesses, "shift_jis", "gb18030"):
        text = folded(raw[:100_000].decode(page, "replace"))
        if all(folded(name) in text for name in names):
            return raw.decode(page, "replace")
    return raw.decode("cp1252", "replace")
