"""One way of writing all the numbers of a column."""

import math
from typing import Any, NamedTuple

import numpy as np

_MOST_DIGITS = 8
_PLAIN_POWERS = range(-4, 9)  # of ten; a number beyond them gets an exponent


class Precision(NamedTuple):
    decimals: int
    has_exponent: bool = False

    def text(self, value: float) -> str:
        if not math.isfinite(value):
            return "-" if math.isnan(value) else str(value)
        return f"{value:z.{self.decimals}{'e' if self.has_exponent else 'f'}}"

    @property
    def for_excel(self) -> str:
        return f"{0:.{self.decimals}f}" + "E+00" * self.has_exponent


def to_digits(values: Any, digits: int = 3) -> Precision:
    """The largest value gets so many significant digits, and the smallest at least two."""
    sizes = np.abs(np.asarray(values, float))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    if not sizes.size:
        return Precision(0)
    least, most = (math.floor(math.log10(size)) for size in (sizes.min(), sizes.max()))
    if least in _PLAIN_POWERS and most in _PLAIN_POWERS:
        return Precision(max(digits - 1 - most, 1 - least, 0))
    return Precision(digits - 1, has_exponent=True)


def telling_apart(columns: Any, sign: int) -> Precision:
    """For objectives [row, column]: the fewest digits that show which is best in each column."""
    values = np.asarray(columns, float)
    usual = 3 if to_digits(values).has_exponent else 5
    choices = [to_digits(values, digits) for digits in range(usual, _MOST_DIGITS + 1)]

    def winners(precision: Precision) -> list[list[bool]]:
        return [are_best(column, sign, precision) for column in values.T]

    return next(one for one in choices if winners(one) == winners(choices[-1]))


def are_best(values: Any, sign: int, precision: Precision) -> list[bool]:
    """Those that read the same as the best. If all do, none stands out."""
    known = [value for value in values if math.isfinite(value)]
    best = precision.text(min(known, key=lambda value: sign * value)) if known else None
    found = [precision.text(value) == best for value in values]
    return [False] * len(found) if all(found) else found
