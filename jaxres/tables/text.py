"""The text of cells, without the differences that people do not mean."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import TypeVar

T = TypeVar("T")

_PLAIN = {
    **{zero + digit: str(digit) for zero in (0x660, 0x6F0, 0x966) for digit in range(10)},
    **dict.fromkeys(map(ord, "\0\u200b\u200e\u200f\u202a\u202b\u202c\u061c\ufeff\x1a")),
    **dict.fromkeys(map(ord, "−–‐‑"), "-"),
    **str.maketrans("يك’\u200c", "یک' "),
}
_NINES = str.maketrans("0123456789", "9999999999")
_BATCH = 20_000


class Exact(str):
    """A workbook's own number, whose decimal mark needs no guessing."""

    __slots__ = ()

    @classmethod
    def of(cls, number: float) -> "Exact":
        return cls(repr(number).removesuffix(".0"))


class Memo(dict[str, T]):
    """A function of text that is worked out once for each value, and looked up at C's speed."""

    def __init__(self, function: Callable[[str], T]) -> None:
        self._function = function

    def __missing__(self, text: str) -> T:
        if len(self) > _BATCH:
            self.clear()
        result = self[text] = self._function(text)
        return result

    def over(self, texts: Iterable[str]) -> list[T]:
        return list(map(self.__getitem__, texts))


def plain(text: str) -> str:
    """Text with ASCII digits, signs and spaces, and nothing invisible."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_PLAIN)
    return text.strip().strip(" \x1a")


def folded(text: str) -> str:
    """A name without its case, spaces and underscores."""
    return re.sub(r"[\s_]+", " ", plain(text).casefold()).strip()


def shape(text: str) -> str:
    """Text with 9 for every digit. A million dates or numbers have only a few shapes."""
    return text.translate(_NINES)


def shapes(texts: Sequence[str]) -> list[str]:
    return shape("\0".join(texts)).split("\0") if texts else []


def batches(items: Iterable[T]) -> Iterator[list[T]]:
    """A few thousand at a time, so that a long column is never all in memory as text."""
    rest = iter(items)
    while batch := list(islice(rest, _BATCH)):
        yield batch


def carried_down(cells: Iterable[str]) -> list[str]:
    """With each empty cell as the one above, as under a merged cell."""
    last = ""
    return [last := cell or last for cell in cells]


def brief(text: str) -> str:
    """Quoted for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
