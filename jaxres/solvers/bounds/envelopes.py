"""Variables that stand for a curve or a product, held between straight lines that enclose it."""

from collections.abc import Callable, Mapping

import numpy as np

from jaxres.arrays import Floats, Mask
from jaxres.model.affine import Affine
from jaxres.solvers.programs.hulls import Lines, Shape
from jaxres.solvers.programs.water import Water

# Rows that one side of a curve may take, over all places and periods.
_ROWS = 6000
_FEWEST_LINES, _MOST_LINES = 3, 32

Shapes = Callable[[int, float, float], Shape]  # a place's curve between two arguments


class Envelopes:
    """Expressions are [place, period], and `where` is [place, 1]."""

    def __init__(self, program: Water, exact_corners: int = 0) -> None:
        """Tables are followed exactly, by a choice at each corner, while so many suffice."""
        self.program, self._most_corners, self.corners = program, exact_corners, 0

    def line_count(self, where: Mask) -> int:
        entries = int(np.count_nonzero(where)) * self.program.system.shape[1]
        return int(np.clip(_ROWS // max(entries, 1), _FEWEST_LINES, _MOST_LINES))

    def of(self, shapes: Shapes, argument: Affine, where: Mask) -> Affine:
        """Each place's curve at the argument. A straight one needs no variable."""
        least, most = self.program.extent(argument)
        places = np.flatnonzero(where).tolist()
        found = {n: shapes(n, least[n].min(), most[n].max()) for n in places}
        bent = {n: shape for n, shape in found.items() if not shape.is_straight}
        slope, intercept, low, high = np.zeros((4, len(least), 1))
        for n, shape in found.items():
            if n in bent:
                low[n], high[n] = shape.extremes
            else:
                slope[n], intercept[n] = shape.chord
        is_bent = self.program.among(list(bent))
        value, count = self.between(low, high, is_bent), self.line_count(is_bent)
        self.under(value, argument, {n: shape.above(count) for n, shape in bent.items()})
        self.over(value, argument, {n: shape.below(count) for n, shape in bent.items()})
        for n, shape in bent.items():
            self._follow(value, argument, shape.at_corners(), self.program.among([n]))
        return value + argument * slope + intercept

    def _follow(self, value: Affine, argument: Affine, table: Shape, where: Mask) -> None:
        """Each segment is gone along by some share, and is begun only when the last is done."""
        program, corners = self.program, (len(table.x) - 2) * value.shape[1]
        if table.margin or self.corners + corners > self._most_corners:
            return
        self.corners += corners
        now, widths, rises = argument.at(program.guess), np.diff(table.x), np.diff(table.y)
        across, up, before = argument - table.x[0], value - table.y[0], None
        for start, width, rise in zip(table.x, widths, rises, strict=False):
            share = Affine.of(program.variables(0, 1, np.clip((now - start) / width, 0, 1), where))
            across, up = across - share * width, up - share * rise
            if before is not None:
                is_begun = program.choice(now > start, where)
                program.constrain(is_begun - share, 0, np.inf, where)
                program.constrain(before - is_begun, 0, np.inf, where)
            before = share
        program.constrain(across / np.ptp(table.x), 0, 0, where)
        program.constrain(up / np.ptp(table.y), 0, 0, where)

    def between(self, low: Floats, high: Floats, where: Mask) -> Affine:
        """New variables, scaled to run from 0 to 1."""
        shares = self.program.variables(0, 1, np.zeros(self.program.system.shape), where)
        return Affine.of(shares) * np.where(where, high - low, 0) + np.where(where, low, 0)

    def not_negative(self, room: Affine, where: Mask) -> None:
        """Rows, each scaled by its largest coefficient."""
        size = np.zeros(room.constant.size)
        np.maximum.at(size, room.entry, np.abs(room.coefficient))
        size = size.reshape(room.shape)
        self.program.constrain(room / np.where(size > 0, size, 1), 0, np.inf, where & (size > 0))

    def under(self, value: Affine, argument: Affine, lines: Mapping[int, Lines]) -> None:
        for k in range(max((len(one.slope) for one in lines.values()), default=0)):
            slope, intercept = np.zeros((2, value.shape[0], 1))
            places = [n for n, one in lines.items() if k < len(one.slope)]
            for n in places:
                slope[n], intercept[n] = lines[n].slope[k], lines[n].intercept[k]
            self.not_negative(argument * slope + intercept - value, self.program.among(places))

    def over(self, value: Affine, argument: Affine, lines: Mapping[int, Lines]) -> None:
        self.under(-value, argument, {n: -one for n, one in lines.items()})

    def product(self, first: Affine, second: Affine, where: Mask) -> Affine:
        """By McCormick's four planes. Neither is negative, and only `second` may be unbounded."""
        (a_least, a_most), (b_least, b_most) = map(self.program.extent, (first, second))
        varies = where & (a_most > a_least)
        size = np.where(varies, a_most * self.program.unit, 0)
        zeros = np.zeros(first.shape)
        value = Affine.of(self.program.variables(0, np.inf, zeros, varies)) * size
        for a, b, side in (
            (a_least, b_least, 1),
            (a_most, b_most, 1),
            (a_least, b_most, -1),
            (a_most, b_least, -1),
        ):
            known = varies & np.isfinite(b)
            b = np.where(known, b, 0)
            self.not_negative((value - second * a - first * b + a * b) * side, known)
        return value + second * np.where(varies, 0, a_least * where)
