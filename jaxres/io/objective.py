"""The [[objective]] tables of a problem file."""

import warnings
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from jaxres.arrays import Floats
from jaxres.errors import InputError, located, unknown
from jaxres.io import levels
from jaxres.io.places import PlaceReader
from jaxres.io.schema import ObjectiveKeys
from jaxres.io.series import Quantity, SeriesReader
from jaxres.model.network.system import System
from jaxres.model.objectives.objective import Objective, as_objective, term_of
from jaxres.model.objectives.term import Term
from jaxres.model.objectives.terms import KINDS

_READ_AS: dict[str, Quantity] = {
    "price": "ratio",
    "flow": "flow",
    "storage": "stock",
    "level": "level",
    "power": "power",
}


class ObjectiveReader:
    def __init__(self, system: System, places: Sequence[PlaceReader], reader: SeriesReader) -> None:
        self.system, self.places, self.reader = system, places, reader
        self.sources: list[dict[str, Any]] = []

    def read(self, given: Any) -> Objective:
        objective = self._sum(given)
        named = Counter(term.name for term in objective.terms if term.name)
        for term in objective.terms:
            if named[term.name or term.kind] > bool(term.name):
                raise InputError(f"two terms are named {term.name or term.kind!r}")
        for name, term in zip(objective.names, objective.terms, strict=True):
            if term.goal is None and any(other.goal == name for other in objective.terms):
                raise InputError(f"{name!r} names a goal, and a term that is not in that goal")
        self._warn_of_unused(objective)
        return objective

    def _sum(self, given: Any) -> Objective:
        if isinstance(given, str) or callable(given):
            return as_objective(given)
        if isinstance(given, list) and given:
            return reduce(add, map(self._sum, given))
        own = {}
        if isinstance(given, Mapping) and (kind := KINDS.get(str(given.get("kind")))):
            for key in given.keys() - {*kind.keys, *ObjectiveKeys.model_fields}:
                raise unknown(f"{kind.kind} key", key, [*ObjectiveKeys.model_fields, *kind.keys])
            own = {key: given[key] for key in kind.keys if key in given}
            given = {key: value for key, value in given.items() if key not in own}
        elif isinstance(given, Mapping) and isinstance(given.get("kind"), str):
            raise unknown("objective", given["kind"], KINDS)
        keys = ObjectiveKeys.parse(given)
        return Objective(terms=(self._term(keys, own),), weights=np.ones(1)) * keys.weight

    def _term(self, keys: ObjectiveKeys, own: Mapping[str, Any]) -> Term:
        term = term_of(keys.kind, keys.exponent).replace(
            name=keys.name, limit=keys.limit, goal=keys.goal
        )
        numbers = {place.keys.name: n for n, place in enumerate(self.places)}
        for name in set(keys.of or ()) - numbers.keys():
            raise InputError(f"of: {unknown('place', name, numbers)}")
        covered = None if keys.of is None else tuple(sorted({numbers[name] for name in keys.of}))
        term = term.replace(**term.read(_OwnKeys(self, keys.name or keys.kind, own, covered)))
        term.check(self.system)
        counted = term.counts(self.system)
        if covered is None:
            return term.replace(places=term.default_places(self.system))
        if not counted[list(covered)].any():
            listed = ", ".join(repr(self.places[n].keys.name) for n in covered)
            raise InputError(f"of: {keys.kind} needs {term.needs}, and covers only {listed}")
        return term.replace(places=tuple(n for n in covered if counted[n]))

    def _warn_of_unused(self, objective: Objective) -> None:
        needs = {"final_value": (0, ("benefit", "revenue")), "weight": (1, ("shortage",))}
        for key, (usual, kinds) in needs.items() if objective.built_in else ():
            given = getattr(self.system, key)
            counting = [term.covers(self.system) for term in objective.terms if term.kind in kinds]
            unused = [] if given is None else (given != usual) & ~np.any(counting, 0)
            for n in np.flatnonzero(unused).tolist():
                warnings.warn(
                    f"the {key} of {self.places[n].keys.name!r} is not counted: it needs a "
                    f"{' or '.join(kinds)} term that covers the {self.places[n].kind}",
                    stacklevel=2,
                )


class _OwnKeys:
    """Reads one term's own keys for it."""

    def __init__(
        self,
        owner: ObjectiveReader,
        name: str,
        given: Mapping[str, Any],
        covered: tuple[int, ...] | None,
    ) -> None:
        self.owner, self.name, self.given, self.covered = owner, name, given, covered

    def choice(self, key: str, options: Collection[str], usual: str | None = None) -> str:
        if key not in self.given and usual is not None:
            return usual
        if key not in self.given:
            raise InputError(f"{key}: this key is required; choose from: {', '.join(options)}")
        if str(self.given[key]) not in options:
            raise unknown(key, self.given[key], options)
        return str(self.given[key])

    def series(self, key: str, quantity: str) -> Floats | None:
        if (given := self.given.get(key)) is None:
            return None
        with located(key):
            if quantity != "storage" or (level := levels.as_level(given)) is None:
                return self._read(key, given, _READ_AS[quantity])
            if self.covered is None or len(self.covered) > 1:
                raise InputError("a storage given as a level needs `of` to name one reservoir")
            metres = self._read(key, level[0], "level", level[1])
            return levels.storage_at(self.owner.places[self.covered[0]].lake.level, metres)

    def _read(self, key: str, given: Any, quantity: Quantity, unit: str | None = None) -> Floats:
        reader = self.owner.reader
        values, _, sources = reader.read(given, quantity, unit)
        for period in np.flatnonzero(~np.isfinite(values))[:1]:
            raise InputError(f"it is not finite in {reader.calendar.describe(int(period))}")
        self.owner.sources += [{"reservoir": self.name, "series": key, **one} for one in sources]
        return values
