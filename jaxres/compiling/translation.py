"""Run a small traced function on NumPy, in less time than XLA takes to start compiling it.

Each primitive becomes a line of Python. An array of a few entries is held as that many scalars,
which NumPy works on many times faster, so a period of one dam is plain arithmetic. Only names that
are made here enter the source: all data come in as arguments.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxres.compiling import operations

_FEW = 4  # entries
# A call of NumPy, and each entry that it works on, beside one operation on scalars.
_CALL_COST, _ENTRY_COST = 30, 0.03
_CALLS = ("closed_call", "custom_jvp_call", "jit", "remat2")
_SAME = ("copy", "stop_gradient")


class Unsupported(Exception):
    pass


class _Line(NamedTuple):
    results: list[str]
    text: str
    reads: list[str]
    cost: float


class _Value:
    """An array under one name, or as an array of its entries' names, or both."""

    def __init__(self, aval: Any, whole: str | None = None, entries: Any = None) -> None:
        self.aval, self.whole, self.entries = aval, whole, entries


class Translation:
    """A jaxpr as Python. Its first `fixed` arguments are the same in every pass of a loop."""

    def __init__(self, closed: Any, fixed: int = 0) -> None:
        self._lines: list[_Line] = []
        self._globals: dict[str, Any] = {"np": np}
        self._names = map("v{}".format, count())
        if not all(map(operations.is_plain, (*closed.in_avals, *closed.out_avals))):
            raise Unsupported
        given = [_Value(one.aval, next(self._names)) for one in closed.jaxpr.invars]
        results = [self._whole(one) for one in self._inline(closed, given)]
        names = [self._whole(one) for one in given]
        once, each = _split(_needed(self._lines, results), names[fixed:])
        self.cost = sum(line.cost for line in each)  # of a pass, in operations on scalars
        source = [
            f"def prepared({', '.join(names[:fixed])}):",
            *(f" {line.text}" for line in once),
            f" def run({', '.join(names[fixed:])}):",
            *(f"  {line.text}" for line in each),
            f"  return [{', '.join(results)}]",
            " return run",
        ]
        exec("\n".join(source), self._globals)
        self.prepared: Callable[..., Callable[..., list[Any]]] = self._globals["prepared"]

    def _global(self, value: Any) -> str:
        self._globals[name := next(self._names)] = value
        return name

    def _constant(self, aval: Any, value: Any) -> _Value:
        if isinstance(value, jax.core.Tracer) or not operations.is_plain(aval):
            raise Unsupported
        return _Value(aval, self._global(np.asarray(value, aval.dtype)[()]))

    def _emit(self, form: str, reads: Sequence[str], cost: float) -> str:
        name = next(self._names)
        self._lines.append(_Line([name], f"{name} = {form.format(*reads)}", list(reads), cost))
        return name

    def _emit_several(self, form: str, reads: Sequence[str], cost: float, many: int) -> list[str]:
        names = [next(self._names) for _ in range(many)]
        text = f"[{', '.join(names)}] = {form.format(*reads)}"
        self._lines.append(_Line(names, text, list(reads), cost))
        return names

    def _whole(self, value: _Value) -> str:
        if value.whole is None and not value.aval.shape:
            value.whole = value.entries[()]
        elif value.whole is None:
            form = f"np.array([{_places(value.entries.size)}]).reshape({value.aval.shape})"
            value.whole = self._emit(form, list(value.entries.flat), _CALL_COST)
        return str(value.whole)

    def _entries(self, value: _Value) -> Any:
        if value.entries is None:
            names = [self._whole(value)]
            if value.aval.shape:
                names = self._emit_several("{}.flat", names, _CALL_COST, value.aval.size)
            value.entries = np.array(names, object).reshape(value.aval.shape)
        return value.entries

    def _inline(self, program: Any, given: list[_Value]) -> list[_Value]:
        jaxpr = getattr(program, "jaxpr", program)
        known = dict(zip(jaxpr.invars, given, strict=True))
        for one, value in zip(jaxpr.constvars, getattr(program, "consts", ()), strict=True):
            known[one] = self._constant(one.aval, value)

        def read(one: Any) -> _Value:
            is_literal = hasattr(one, "val")
            return self._constant(one.aval, one.val) if is_literal else known[one]

        for equation in jaxpr.eqns:
            results = self._results(equation, list(map(read, equation.invars)))
            known.update(zip(equation.outvars, results, strict=True))
        return list(map(read, jaxpr.outvars))

    def _results(self, equation: Any, operands: list[_Value]) -> list[_Value]:
        name, avals = equation.primitive.name, [one.aval for one in equation.outvars]
        if name in _CALLS:
            called = equation.params.get("jaxpr") or equation.params["call_jaxpr"]
            return self._inline(called, operands)
        if name in _SAME:
            return operands
        if operations.differs(equation):
            raise Unsupported
        is_few = all(0 < aval.size <= _FEW for aval in [*avals, *(one.aval for one in operands)])
        if form := _elementwise(equation, is_few):
            return [self._each(form, operands, avals[0], is_few)]
        if is_few and name in operations.MOVES:
            moved = operations.MOVES[name](*map(self._entries, operands), **equation.params)
            pairs = zip(
                avals, moved if equation.primitive.multiple_results else [moved], strict=True
            )
            return [_Value(aval, entries=np.asarray(names, object)) for aval, names in pairs]
        function, cost = _function(equation)
        call = f"{self._global(function)}({_places(len(operands))})"
        if not equation.primitive.multiple_results:
            call = f"[{call}[()]]"  # an array without axes becomes a scalar
        names = self._emit_several(call, list(map(self._whole, operands)), cost, len(avals))
        return [_Value(aval, name) for aval, name in zip(avals, names, strict=True)]

    def _each(self, form: str, operands: list[_Value], aval: Any, is_few: bool) -> _Value:
        if not is_few:
            cost = _CALL_COST + _ENTRY_COST * aval.size
            return _Value(aval, self._emit(form, list(map(self._whole, operands)), cost))
        columns = [np.broadcast_to(self._entries(one), aval.shape).flat for one in operands]
        cost = _CALL_COST if "np." in form else 1
        names = [self._emit(form, reads, cost) for reads in zip(*columns, strict=True)]
        return _Value(aval, entries=np.array(names, object).reshape(aval.shape))


def _places(number: int) -> str:
    return ", ".join(["{}"] * number)


def _elementwise(equation: Any, of_scalars: bool) -> str | None:
    name = equation.primitive.name
    if name == "select_n":
        return "{2} if {0} else {1}" if of_scalars else "np.where({0}, {2}, {1})"
    if name == "integer_pow":
        return " * ".join(["{0}"] * equation.params["y"]) or "{0} ** 0"
    if name == "convert_element_type":
        before, after = equation.invars[0].aval.dtype, equation.outvars[0].aval.dtype
        return "{}" if before == after else f"{{}}.astype(np.{after.name})"
    return operations.OPERATORS.get(name)


def _function(equation: Any) -> tuple[Callable[..., Any], float]:
    """What carries out an equation on whole arrays, and its cost."""
    name, parameters = equation.primitive.name, equation.params
    if name == "scan":
        fixed, carried = _scan_counts(parameters)
        body = Translation(parameters["jaxpr"], fixed)
        passing = _CALL_COST + 3 * (len(equation.invars) - fixed)
        scan = partial(_scan, equation, body, fixed, carried)
        return scan, parameters["length"] * (body.cost + passing)
    if (function := operations.MOVES.get(name) or operations.OTHERS.get(name)) is None:
        raise Unsupported
    calls = 15 if name == "gather" else 3
    cost = calls * _CALL_COST + _ENTRY_COST * equation.outvars[0].aval.size
    return partial(function, **parameters), cost


def _scan_counts(parameters: dict[str, Any]) -> tuple[int, int]:
    """How many of a scan's operands are the same in every pass, and how many are carried."""
    if "num_consts" in parameters:
        return parameters["num_consts"], parameters["num_carry"]
    fixed, carried, _ = parameters["ft_in"].unpack()  # in later releases of JAX
    return len(fixed), len(carried)


def _scan(equation: Any, body: Translation, fixed: int, carried: int, *operands: Any) -> list[Any]:
    length = equation.params["length"]
    step, carry = body.prepared(*operands[:fixed]), list(operands[fixed : fixed + carried])
    order = slice(None, None, -1 if equation.params["reverse"] else 1)
    rows = []
    for _, *row in zip(
        range(length), *(x[order] for x in operands[fixed + carried :]), strict=True
    ):
        results = step(*carry, *row)
        carry = results[:carried]
        rows.append(results[carried:])
    avals = [one.aval for one in equation.outvars[carried:]]
    columns = ([row[k] for row in rows[order]] for k in range(len(avals)))
    pairs = zip(columns, avals, strict=True)
    return [*carry, *(np.array(column, aval.dtype).reshape(aval.shape) for column, aval in pairs)]


def _needed(lines: list[_Line], results: list[str]) -> list[_Line]:
    wanted, kept = set(results), []
    for line in reversed(lines):
        if not wanted.isdisjoint(line.results):
            wanted.update(line.reads)
            kept.append(line)
    return kept[::-1]


def _split(lines: list[_Line], changing: list[str]) -> tuple[list[_Line], list[_Line]]:
    """The lines that are the same in every pass, and the others."""
    changed, once, each = set(changing), [], []
    for line in lines:
        if changed.isdisjoint(line.reads):
            once.append(line)
        else:
            changed.update(line.results)
            each.append(line)
    return once, each
