"""What a user may write about one place in a rule: its target, and levels in its lakes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxres.arrays import Floats
from jaxres.errors import InputError, unknown
from jaxres.io import levels
from jaxres.io.levels import as_level
from jaxres.io.series import as_floats, with_unit
from jaxres.model.objectives.terms import has_level, has_plant
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import take
from jaxres.rules.targets import (
    BELOW,
    BENEFIT,
    DEMAND,
    MOST,
    PLANT,
    PRICE,
    RATE,
    SEASONS,
    SPARE,
    TURBINES,
    VOLUME,
    Targets,
)
from jaxres.tables.arrays import DAY
from jaxres.tables.units import MONTH, parse_unit

WORDS = (DEMAND, PLANT, MOST, BELOW, PRICE, BENEFIT, SPARE, TURBINES)


def number_of(problem: ReservoirProblem, name: object) -> int:
    if str(name) not in problem.names:
        raise unknown(problem.place_heading, name, problem.names)
    return problem.names.index(str(name))


def with_entry(values: tuple[Any, ...], index: int, entry: Any) -> tuple[Any, ...]:
    return (*values[:index], entry, *values[index + 1 :])


def with_row(values: Floats, index: int, row: Floats | float) -> Floats:
    values = values.copy()
    values[index] = row
    return values


def seasonal(given: Any, unit: str | None = None) -> tuple[Floats, str | None]:
    """One quantity, or { monthly = [...], unit }, as a value for each season and its unit."""
    if isinstance(given, Mapping) and "monthly" in given:
        for key in given.keys() - {"monthly", "unit"}:
            raise unknown("key", key, ("monthly", "unit"))
        values, own = as_floats(given["monthly"]), given.get("unit")
        if len(values) != SEASONS:
            raise InputError(f"monthly needs {SEASONS} values, not {len(values)}")
    elif isinstance(given, list | tuple):
        raise InputError("write a value for each month as { monthly = [...] }")
    else:
        value, own = with_unit(given)
        values = np.full(SEASONS, value)
    if not np.isfinite(values).all():
        raise InputError("it must be finite")
    return values, unit if own is None else str(own)


class PlaceWriting:
    def __init__(self, problem: ReservoirProblem, name: object) -> None:
        self.problem, self.system, self.n = problem, problem.system, number_of(problem, name)
        self.volume = parse_unit(problem.labels.volume_unit, "volume", rate=False)

    def with_target(self, targets: Targets, given: Any) -> Targets:
        """From one of the WORDS or an amount, or a list of them, of which the largest holds."""
        parts = list(given) if isinstance(given, list | tuple) else [given]
        words = [part for part in parts if isinstance(part, str) and part[:1].isalpha()]
        amounts = [part for part in parts if not any(part is word for word in words)]
        if len(amounts) > 1:
            raise InputError("give one amount; for one in each month, write { monthly = [...] }")
        for word in words:
            self._check(word)
        values = np.zeros(SEASONS)
        if amounts:
            basis, values = self._amount(amounts[0])
            words.append(basis)
        bases = with_entry(targets.bases, self.n, tuple(sorted(set(words))))
        return targets.replace(bases=bases, given=with_row(targets.given, self.n, values))

    def _check(self, word: str) -> None:
        system, n = self.system, self.n
        if word not in WORDS:
            raise unknown("target", word, WORDS)
        if word == TURBINES and not np.any(system.storage_max[n]):
            raise InputError(f"{word} is for a lake, which can hold back what they would not take")
        is_limited = np.isfinite(system.release_max[n]).all() or n in system.river.branches.pumps
        is_there = {
            DEMAND: system.demand is not None,
            PLANT: has_plant(system)[n],
            MOST: is_limited or system.outlet_max is not None,
            BENEFIT: system.benefit is not None,
            PRICE: any("price" in term.data() for term in self.problem.objective.terms),
        }
        if word == DEMAND and system.demand is not None:
            is_there[DEMAND] = np.any(system.demand[n])
        if not is_there.get(word, True):
            raise InputError(f"it has no {'maximum flow' if word == MOST else word} to aim at")

    def _amount(self, given: Any) -> tuple[str, Floats]:
        values, text = seasonal(given)
        if (values < 0).any():
            raise InputError("a target cannot be negative")
        unit, calendar = (
            self.volume if text is None else parse_unit(text, "volume"),
            self.problem.calendar,
        )
        values = values * (unit.size / self.volume.size)
        if unit.seconds is None or (unit.seconds == MONTH and calendar.step == "month"):
            is_unclear = isinstance(given, Mapping) and "monthly" in given and text is not None
            if (
                is_unclear
                and unit.seconds is None
                and not unit.per_period
                and calendar.step != "month"
            ):
                raise InputError(
                    f"monthly values in {text} could be per month or per period; "
                    f'set unit = "{text}/month" or "{text}/period"'
                )
            return VOLUME, values
        if not calendar.has_lengths:
            raise InputError("a rate needs the periods' lengths; give [time] a step, or days")
        return RATE, values * (DAY / unit.seconds)

    def storages(self, given: Any, lakes: tuple[int, ...]) -> Floats:
        """For each season, from a storage of the watched lakes together, or a level of the one."""
        if not lakes:
            raise InputError("it watches no lake; name one with watch")
        if (level := as_level(given)) is None:
            values, text = seasonal(given)
            unit = self.volume if text is None else parse_unit(text, "volume", rate=False)
            return values * (unit.size / self.volume.size)
        if len(lakes) > 1:
            names = " and ".join(repr(self.problem.names[n]) for n in lakes)
            raise InputError(f"a level is of one lake, and this watches {names}; choose with watch")
        values, text = seasonal(*level)
        metres = values * parse_unit(text or "m", "length", rate=False).size
        curve = take(self.system.surface, lakes[0]) if has_level(self.system)[lakes[0]] else None
        return levels.storage_in(curve, metres, float(np.max(self.system.storage_max[lakes[0]])))
