"""How much a place can be supplied with, in every period or in a share of them."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxres.accounts import periods, series
from jaxres.arrays import Floats, present
from jaxres.errors import InputError, located, unknown
from jaxres.futures import foreseen
from jaxres.futures.batch import Batch
from jaxres.futures.cases import Case, Measure, by_period, given_rule
from jaxres.futures.draft import Draft
from jaxres.futures.saving import Saved
from jaxres.io.problem_file import Source, reservoir_problem
from jaxres.model import scaling
from jaxres.model.physics import Flows
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import static
from jaxres.results.yields import Point, YieldResults
from jaxres.rules.kinds import Rule
from jaxres.rules.written import number_of

_PRECISION = 1e-8  # of a yield
_SHORT = 1e-10  # of a period's demand: a smaller shortage is rounding
_LEAST, _MOST = 1e-9, 1e9  # multiples of a demand
_USUAL_ROUNDS = 29


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Yield(YieldResults, Saved):
    """What `firm_yield` returns.

    Attributes:
        problem: The system as it is.
        place: Whose yield it is.
        notes: Whatever was assumed.
    """


def firm_yield(
    problem: Source,
    of: str | None = None,
    *,
    reliability: float | Sequence[float] = 1.0,
    capacity: Mapping[str, Sequence[float]] | None = None,
    rule: Any = None,
    foresight: bool = False,
    progress: bool = True,
) -> Yield:
    """The largest multiple of a place's demand that is met in full, from the initial storage.

    Args:
        problem: A built-in name, a problem file, a mapping of its keys, or a loaded problem.
        of: The place. It may be left out if only one has a demand, or if there is only one. A place
            without a demand is given a steady one.
        reliability: The share of the periods with a demand in which it is met; or several shares.
        capacity: One lake, with the values of its `storage.max` for a curve.
        rule: As for `outlook`. By default it is the standard rule, with only demands to serve.
        foresight: Whether to take the best schedule, which knows every inflow, and no rule.
        progress: Whether to show a bar.

    Examples:
        >>> import jaxres
        >>> lake = {"name": "lake", "inflow": [9, 1, 2, 9], "demand": 2}
        >>> lake["storage"] = {"max": 5, "initial": 5}
        >>> keys = {"time": {"periods": 4}, "objective": "shortage", "reservoir": [lake]}
        >>> round(jaxres.firm_yield(keys).scale, 6)
        2.0
    """
    record = reservoir_problem(problem)
    place, shares = _place(record, of), _reliabilities(reliability)
    lake, sizes = _capacities(record, capacity)
    if foresight and (rule is not None or shares != [1]):
        raise InputError(
            "a yield with foresight is the firm one, so it takes no rule or reliability"
        )
    rivers, doubts = {None: record} | {x: _resized(record, present(lake), x) for x in sizes}, []
    for size in sizes:
        doubts += scaling.doubts(record, _factors(record, present(lake), size))
    drafts = {size: Draft.of(river, place) for size, river in rivers.items()}
    if foresight:
        found, notes = foreseen.yields(drafts, progress)
        points = [_point(drafts[size], size, 1.0, *one) for size, one in found.items()]
        assumed, files = "perfect foresight, which no operator has", tuple[Any, ...]()
    else:
        given = given_rule(record, Rule.kind if rule is None else rule)
        rules = {
            size: given.on(draft.for_demands() if rule is None else draft.river)
            for size, draft in drafts.items()
        }
        searches = [_Search(drafts[x], rules[x], x, share) for x, share in product(drafts, shares)]
        notes = _bisect(searches, progress)
        points = [search.point() for search in searches]
        assumed, files = f"the {rules[None].kind} rule, with no foresight", given.files
        assumed += " and only demands to serve" * (rule is None)
    return Yield(
        problem=record.with_inputs(*files),
        place=record.names[place],
        notes=tuple(dict.fromkeys([*drafts[None].notes(foresight), *doubts, *notes])),
        _points=tuple(points),
        _lake=lake,
        _assumed=assumed,
    )


def _place(record: ReservoirProblem, name: str | None) -> int:
    if name is not None:
        return number_of(record, name)
    if len(places := series.demanding(record.system) or record.system.river.places) > 1:
        raise InputError(f"say whose yield: {', '.join(record.names[n] for n in places)}")
    return places[0]


def _are_numbers(values: Sequence[Any]) -> bool:
    return all(isinstance(x, numbers.Real) and not isinstance(x, bool) for x in values)


def _reliabilities(given: Any) -> list[float]:
    shares = list(given) if np.ndim(given) else [given]
    if not shares or not _are_numbers(shares) or not all(0 < share <= 1 for share in shares):
        raise InputError(f"a reliability is above 0 and at most 1, such as 0.95, not {given!r:.60}")
    return list(dict.fromkeys(map(float, shares)))


def _capacities(record: ReservoirProblem, given: Any) -> tuple[int | None, list[float]]:
    if not given:
        return None, []
    if not isinstance(given, Mapping) or len(given) > 1:
        raise InputError("a curve is for the capacities of one lake, by its name")
    ((name, sizes),) = given.items()
    lakes = {record.names[n]: n for n in series.lakes(record.system)}
    if name not in lakes:
        raise unknown("lake", name, lakes)
    sizes = list(sizes) if np.ndim(sizes) else [sizes]
    if not sizes or not _are_numbers(sizes) or not all(0 <= size < np.inf for size in sizes):
        raise InputError(f"the capacities of {name!r} are volumes, from 0 up, not {sizes!r:.60}")
    return lakes[name], list(dict.fromkeys(map(float, sizes)))


def _factors(record: ReservoirProblem, lake: int, size: float) -> scaling.Factors:
    """A limit that varies with the season keeps its shape."""
    factors = np.ones(len(record.names))
    factors[lake] = size / np.max(record.system.storage_max[lake])
    return {scaling.CAPACITY: factors}


def _resized(record: ReservoirProblem, lake: int, size: float) -> ReservoirProblem:
    with located(f"with a capacity of {size:g}"):
        return scaling.scaled(record, _factors(record, lake, size))


class _Supply(Measure):
    place: int = static()
    lakes: tuple[int, ...] = static()  # that can supply it

    def whole(self, flows: Flows) -> tuple[Array, Array]:
        return flows.release[self.place], flows.storage[np.array(self.lakes, int)].sum(0)


class _Failure(NamedTuple):
    shortage: Floats  # [period]
    stored: Floats


@dataclass
class _Search:
    """Doubling, and then halving: the demand is met at `low` times itself, and not at `high`."""

    draft: Draft
    rule: Rule
    size: float | None
    reliability: float
    low: float = 0.0
    high: float = math.inf
    failure: _Failure | None = None  # at `high`

    @property
    def trial(self) -> float:
        return (self.low + self.high) / 2 if self.high < math.inf else max(1, 2 * self.low)

    @property
    def is_done(self) -> bool:
        return self.low >= (1 - _PRECISION) * self.high or self.high < _LEAST

    def case(self) -> Case:
        draft, river = self.draft, self.draft.times(self.trial)
        measure = _Supply(place=draft.place, lakes=draft.lakes)
        return Case(river, self.rule, measure, by_period(river, river.system.inflow[None]))

    def learn(self, delivered: Floats, stored: Floats) -> None:
        demand = self.trial * self.draft.pattern
        shortage = np.where(delivered < (1 - _SHORT) * demand, demand - delivered, 0) * (demand > 0)
        allowed = math.floor((1 - self.reliability) * np.count_nonzero(demand) + 1e-9)
        if np.count_nonzero(shortage) > allowed:
            self.high, self.failure = self.trial, _Failure(shortage, stored)
        elif self.trial > _MOST:
            raise InputError("the yield has no limit, as the water goes round without a loss")
        else:
            self.low = self.trial

    def point(self) -> Point:
        critical = _critical(self.draft, present(self.failure)) if self.low else None
        return _point(self.draft, self.size, self.reliability, self.low, critical)


def _bisect(searches: list[_Search], progress: bool) -> list[str]:
    """All of them in step. One that has ended goes on, so that every round has one shape."""
    count = len(searches)
    with Batch(count * _USUAL_ROUNDS, "cpu", None, progress, sizes_vary=True) as batch:
        while not all(search.is_done for search in searches):
            found = batch.follow((search.case() for search in searches), count)
            for search, (delivered, stored) in zip(searches, found, strict=True):
                if not search.is_done:
                    search.learn(delivered[:, 0], stored[:, 0])
    return batch.notes


def _critical(draft: Draft, failure: _Failure) -> range:
    """From when the lakes were last at their fullest to the end of the worst spell of shortage."""
    is_short = failure.shortage > 0
    spell = np.cumsum(is_short & ~np.r_[False, is_short[:-1]]) * is_short
    worst = np.flatnonzero(spell == np.argmax(np.bincount(spell, failure.shortage)))
    system, lakes = draft.river.system, list(draft.lakes)
    most = system.storage_max[lakes].sum(0)
    room = np.r_[most[0] - system.initial[lakes].sum(), most - failure.stored][: worst[0] + 1]
    fullest = np.flatnonzero(room <= max(room.min(), 0) + 1e-9 * system.volume_scale)
    return range(int(fullest[-1]), int(worst[-1]) + 1)


def _point(
    draft: Draft, size: float | None, reliability: float, scale: float, critical: range | None
) -> Point:
    volume = scale * float(draft.pattern.sum()) / periods.span(draft.river.calendar)[0]
    return Point(size, reliability, None if draft.is_made_up else float(scale), volume, critical)
