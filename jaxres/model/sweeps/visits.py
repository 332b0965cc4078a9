"""The part of a river whose turn it is, and choices by the facts about it."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from operator import or_
from typing import Any, Generic, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxres.model import select

Flag = bool | Array
Index = int | Array
K = TypeVar("K", bound=Hashable, covariant=True)
L = TypeVar("L", bound=Hashable)
M = TypeVar("M", bound=Hashable)
T = TypeVar("T")
Carry = TypeVar("Carry")


@dataclass(frozen=True)
class Visit(Generic[K]):
    """The part whose turn it is: a node, a reach, or anything else that can be a key.

    Where the parts of a group have lists of unequal length, the shorter are padded with None.
    No test holds of such a blank, it reads as zero, and what is written to it is lost.
    """

    parts: tuple[K | None, ...]
    turn: Array | None = field(default=None, compare=False)  # None if there is one part

    def to(self, related: Callable[[K], L | None]) -> "Visit[L]":
        return Visit(tuple(None if one is None else related(one) for one in self.parts), self.turn)

    def each(self, related: Callable[[K], Sequence[L]]) -> "list[Visit[L]]":
        """A visit for each entry of a list that the part has, such as its outlets."""
        return [Visit(column, self.turn) for column in zip(*self._padded(related), strict=True)]

    def beside(self, other: "Visit[L]") -> "Visit[tuple[K, L]]":
        """Both as a pair. They must be of the same sweep, unless one has a single part."""
        count = max(len(self.parts), len(other.parts))
        pairs = zip(*(one.parts * (count // len(one.parts)) for one in (self, other)), strict=True)
        parts = tuple(None if a is None or b is None else (a, b) for a, b in pairs)
        return Visit(parts, other.turn if self.turn is None else self.turn)

    def apart(self: "Visit[tuple[L, M]]") -> "tuple[Visit[L], Visit[M]]":
        """The two sides of a pair."""
        return self.to(lambda pair: pair[0]), self.to(lambda pair: pair[1])

    def if_among(self, some: Iterable[Hashable]) -> "Visit[K]":
        """Any other part becomes a blank."""
        chosen = set(some)
        return self.to(lambda one: one if one in chosen else None)

    def holds(self, test: Callable[[K], object]) -> Flag:
        return self._present([one is not None and bool(test(one)) for one in self.parts])

    def among(self, some: Iterable[Hashable]) -> Flag:
        return self.holds(set(some).__contains__)

    @property
    def exists(self) -> Flag:
        return self.holds(lambda _: True)

    def number(self, of: Callable[[Any], int] = int) -> Index:
        """A blank takes some other part's, so that it is still a valid index."""
        numbers = self.to(of).parts
        other = next((number for number in numbers if number is not None), 0)
        return self._present([other if number is None else number for number in numbers])

    def weights(self, of: Callable[[K], Sequence[float]], like: Array) -> Array:
        """A list of numbers that the part has, padded with zeros, in the type of `like`."""
        rows = [[0.0 if x is None else x for x in row] for row in self._padded(of)]
        table = jnp.asarray(rows, like.dtype)
        return table[0] if self.turn is None else select.rows(table, self.turn)

    def any_of(self, related: Callable[[K], Sequence[L]]) -> "Visit[L]":
        """`each` as one visit, whose `turn` has an axis for the list. For lists of any length."""
        lists = self._padded(related)
        parts = tuple(dict.fromkeys(one for entries in lists for one in entries))
        position = {one: k for k, one in enumerate(parts)}
        turns = [tuple(position[one] for one in entries) for entries in lists]
        return Visit(parts, jnp.asarray(self._present(turns), jnp.int32))

    def _padded(self, related: Callable[[K], Sequence[L]]) -> list[list[L | None]]:
        lists = [() if one is None else related(one) for one in self.parts]
        longest = max(map(len, lists))
        return [[*entries, *[None] * (longest - len(entries))] for entries in lists]

    def _present(self, values: Sequence[T]) -> T | Array:
        if self.turn is None or len(set(values)) == 1:
            return values[0]
        column = np.array(values, bool if isinstance(values[0], bool) else np.int32)
        return select.rows(jnp.asarray(column), self.turn)


def only(part: L) -> Visit[L]:
    return Visit((part,))


def may(flag: Flag) -> bool:
    """Whether any part of the group needs the code that this flag guards."""
    return flag is not False


def any_holds(flags: Iterable[Flag]) -> Flag:
    return reduce(or_, flags, False)


def either(flag: Flag, chosen: T, otherwise: Any) -> T:
    """`jnp.where` over trees. A flag that is known while tracing adds no code."""
    if isinstance(flag, bool):
        return chosen if flag else cast(T, otherwise)
    return cast(T, jax.tree.map(partial(jnp.where, flag), chosen, otherwise))


def when(flag: Flag, compute: Callable[[], T], otherwise: Any) -> T:
    """`either`, which does not even trace a value that no part needs."""
    return either(flag, compute(), otherwise) if may(flag) else cast(T, otherwise)


def fold(
    step: Callable[[Carry, Visit[L]], Carry], carry: Carry, parts: Sequence[L], is_scanned: bool
) -> Carry:
    """The carry after a `step` for each part in turn."""
    return fold_within(step, carry, only(0), lambda _: parts, is_scanned)


def fold_within(
    step: Callable[[Carry, Visit[L]], Carry],
    carry: Carry,
    outer: Visit[Any],
    parts: Callable[[Any], Sequence[L]],
    is_scanned: bool,
) -> Carry:
    """The same within another sweep, for the parts that its present one lists."""
    if not is_scanned:
        return reduce(step, outer.each(parts), carry)
    if not may(outer.holds(parts)):
        return carry
    listed = outer.any_of(parts)

    def in_turn(carry: Carry, turn: Array) -> tuple[Carry, None]:
        return step(carry, Visit(listed.parts, turn)), None

    return lax.scan(in_turn, carry, listed.turn)[0]
