"""A value for each part of a river, and the loops that work such values out."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial, reduce
from typing import Any, Generic, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxres.model import select
from jaxres.model.sweeps.visits import (
    Carry,
    Flag,
    Index,
    L,
    T,
    Visit,
    either,
    fold_within,
    may,
    only,
)
from jaxres.pytree import Pytree, stacked, static, take, together

Write = tuple[Flag, Index, Any]  # whether to write, to which row, and what
Results = list[tuple[Visit[Any], T]]
_FEW_TERMS = 4  # of a sum that is written out, where more are scanned


class Rows(Pytree, Generic[T]):
    """A tree of arrays for each key: a list if unrolled, and one tree of longer arrays if not."""

    keys: tuple[Hashable, ...] = static()
    values: Any

    @classmethod
    def filled(cls, keys: Iterable[Hashable], value: T, is_scanned: bool) -> Self:
        rows = cls(keys=(keys := tuple(keys)), values=[value] * len(keys))
        if not is_scanned or not keys:
            return rows
        repeated = jax.tree.map(lambda x: jnp.broadcast_to(x, (len(keys), *jnp.shape(x))), value)
        return rows.replace(values=repeated)

    @property
    def is_scanned(self) -> bool:
        return not isinstance(self.values, list)

    def __getitem__(self, visit: Visit[Any]) -> T:
        """Where a blank is read, use `or_zero`: here it gives some other row."""
        index = self._known(visit).number()
        if not isinstance(index, int):
            rows = self.values if self.is_scanned else stacked(self.values)
            found: T = jax.tree.map(lambda x: select.rows(jnp.asarray(x), index), rows)
            return found
        row: T = take(self.values, index) if self.is_scanned else self.values[index]
        return row

    def or_zero(self, visit: Visit[Any]) -> T:
        """Zero for a blank, and for a key that has no row."""
        row, is_known = self[visit], self._known(visit).exists
        found: T = row if is_known is True else either(is_known, row, _zeros_like(row))
        return found

    def total(self, visit: Visit[L], keys: Callable[[L], Sequence[Hashable]], zero: T) -> T:
        """The sum of the rows that a part lists."""
        count = max(len(() if one is None else keys(one)) for one in visit.parts)
        if count <= _FEW_TERMS or not self.is_scanned:
            terms = [self.or_zero(one) for one in visit.each(keys)]
            return reduce(added, terms) if terms else zero
        first: T = _zeros_like(take(self.values, 0))
        return fold_within(
            lambda so_far, one: added(so_far, self.or_zero(one)), first, visit, keys, True
        )

    def sum(self) -> T:
        """Of all the rows."""
        if not self.is_scanned:
            return cast(T, reduce(added, self.values))
        summed: T = jax.tree.map(lambda x: x.sum(0), self.values)
        return summed

    def whole(self, keys: Iterable[Hashable]) -> T:
        """One tree, whose every leaf has a row for each of these keys."""
        index = [k for k in self._known(Visit(tuple(keys))).parts if k is not None]
        if self.is_scanned:
            rows: T = take(self.values, np.array(index, int))
            return rows
        return stacked([cast(T, self.values[k]) for k in index])

    def map(self, function: Callable[..., Any], *others: "Rows[Any]") -> "Rows[Any]":
        """With `function` of each row, and of the same row of the `others`."""
        if self.is_scanned:
            found = jax.vmap(function)(self.values, *(other.values for other in others))
            return Rows(keys=self.keys, values=found)
        rows = ([other[only(key)] for other in (self, *others)] for key in self.keys)
        return Rows(keys=self.keys, values=[function(*row) for row in rows])

    def put(self, entries: Iterable[tuple[Visit[Any], T]]) -> Self:
        return self._updated(entries, lambda _, new: new)

    def add(self, entries: Iterable[tuple[Visit[Any], T]]) -> Self:
        return self._updated(entries, added)

    def updated(self, other: "Rows[T]") -> Self:
        """With the other's rows in place of its own."""
        if not other.is_scanned:
            return self.put((only(key), other[only(key)]) for key in other.keys)
        index = np.array(self._known(Visit(other.keys)).parts)
        return self.replace(
            values=jax.tree.map(lambda a, b: a.at[index].set(b), self.values, other.values)
        )

    def _known(self, visit: Visit[Any]) -> Visit[int]:
        return visit.to({key: k for k, key in enumerate(self.keys)}.get)

    def _updated(self, entries: Iterable[tuple[Visit[Any], T]], join: Callable[[T, T], T]) -> Self:
        known = [(self._known(visit), value) for visit, value in entries]
        writes = [(row.exists, row.number(), value) for row, value in known]
        writes = [write for write in writes if may(write[0])]
        if not self.is_scanned:
            values = list(self.values)
            for _, index, value in writes:
                values[index] = join(values[index], value)
            return self.replace(values=values)
        return self.replace(values=_written(self.values, writes, join)) if writes else self


def added(one: T, other: T) -> T:
    summed: T = jax.tree.map(lambda a, b: a + b, one, other)
    return summed


def _zeros_like(tree: Any) -> Any:
    return jax.tree.map(jnp.zeros_like, tree)


def _written(rows: T, writes: list[Write], join: Callable[[Any, Any], Any]) -> T:
    def into(is_real: Flag, index: Index, column: Array, value: Array) -> Any:
        old = lax.dynamic_index_in_dim(column, index, keepdims=False)
        new = jnp.broadcast_to(either(is_real, join(old, value), old), old.shape)
        return lax.dynamic_update_index_in_dim(column, new.astype(old.dtype), index, 0)

    def after(rows: T, write: Write) -> T:
        is_real, index, value = write
        written: T = jax.tree.map(partial(into, is_real, index), rows, value)
        return written

    if len(writes) == len(jax.tree.leaves(rows)) == 1:
        return after(rows, writes[0])
    # XLA copies all the rows if it cannot tell that every read precedes the first write. A loop
    # over the writes tells it so, and needs two passes, or it is optimised away.
    if len(writes) == 1:
        writes = [*writes, (False, *writes[0][1:])]

    def in_turn(rows: T, turn: Array) -> tuple[T, None]:
        write = writes[0]
        for k, other in enumerate(writes[1:], 1):
            write = either(turn == k, other, write)
        return after(rows, write), None

    return lax.scan(in_turn, rows, jnp.arange(len(writes)))[0]


def tabulate(function: Callable[[Visit[L]], T], parts: Iterable[L], is_scanned: bool) -> Rows[T]:
    """A value for each part, where none depends on another."""
    keys = tuple(parts)
    if not is_scanned or not keys:
        return Rows(keys=keys, values=[function(only(part)) for part in keys])
    turns = jnp.arange(len(keys), dtype=jnp.int32)
    return Rows(keys=keys, values=jax.vmap(lambda turn: function(Visit(keys, turn)))(turns))


def sweep(
    step: Callable[[Carry, Visit[L]], tuple[Carry, Results[T]]],
    carry: Carry,
    groups: Sequence[Sequence[L]],
) -> tuple[Carry, Rows[T]]:
    """A `step` for each part in turn, and all its results. A group of several parts is scanned.

    Unlike rows in the carry, results that the caller does not use cost nothing.
    """
    keys: list[Hashable] = []
    blocks: list[T] = []
    is_scanned = any(len(group) > 1 for group in groups)
    for group in map(tuple, groups):
        if len(group) > 1:
            carry, results = _scanned(step, carry, group)
        else:
            carry, results = step(carry, only(group[0]))
            results = [(key, take(x, None) if is_scanned else x) for key, x in results]
        keys += [key for visit, _ in results for key in visit.parts]
        blocks += [block for _, block in results]
    return carry, Rows(keys=tuple(keys), values=together(blocks) if is_scanned else blocks)


def _scanned(
    step: Callable[[Carry, Visit[L]], tuple[Carry, Results[T]]], carry: Carry, group: tuple[L, ...]
) -> tuple[Carry, Results[T]]:
    visited: list[Visit[Any]] = []

    def body(carry: Carry, turn: Array) -> tuple[Carry, list[T]]:
        carry, results = step(carry, Visit(group, turn))
        visited[:] = [Visit(visit.parts) for visit, _ in results]
        return carry, [value for _, value in results]

    carry, blocks = lax.scan(body, carry, jnp.arange(len(group), dtype=jnp.int32))
    return carry, list(zip(visited, blocks, strict=True))
