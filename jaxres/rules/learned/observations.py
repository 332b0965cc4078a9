"""What an agent sees of a period. It is all known on the day, and each number lies within ±1."""

from collections.abc import Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.arrays import Floats, Numbers, present
from jaxres.errors import InputError
from jaxres.model import pacing
from jaxres.model.network.place import Place
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.select import at_least, within
from jaxres.model.sweeps import Visit, tabulate
from jaxres.pytree import Pytree, static
from jaxres.rules.targets import SEASONS
from jaxres.rules.today import NOW, Today

QUANTITIES = ("storage", "inflow", "demand", "benefit", "price", "last flow", "licence")
_ANGLES = 2 * np.pi * np.arange(SEASONS) / SEASONS
_CIRCLE = np.array([np.sin(_ANGLES), np.cos(_ANGLES)])  # a look-up is faster than a sine


class Gauges(Pytree):
    """One quantity at some places. It reads 0 at `centre`.

    A storage or a licence reads ±1 at `spread` from there. The others have no limit, and read ±½.
    """

    quantity: str = static()
    places: tuple[int, ...] = static()
    centre: Numbers
    spread: Numbers

    def __call__(self, today: Today) -> Array:
        values = tabulate(lambda n: self._read(today, n), self.places, today.basin.is_scanned)
        centre, spread = (x.reshape(-1, *[1] * today.zero.ndim) for x in (self.centre, self.spread))
        above = values.whole(self.places) - centre
        if self.quantity in ("storage", "licence"):
            return within(above / spread, -1, 1)
        return jnp.asarray(above / (jnp.abs(above) + spread))

    def _read(self, today: Today, n: Visit[int]) -> Array:
        if self.quantity == "storage":
            return today.storage(n)
        if self.quantity == "inflow":
            return today.inflow[n]
        if (value := _of_place(today.place(n), self.quantity)) is None:
            raise InputError(f"the rule goes by a {self.quantity}, and the problem has none")
        return jnp.asarray(today.zero + value)


def _of_place(place: Place, quantity: str) -> Any:
    if quantity == "price":
        return next((aim["price"] for aim in place.aims or () if "price" in aim), None)
    if quantity == "licence":
        return place.licences and pacing.share_left(place)
    if quantity == "last flow":
        return place.ramp and at_least(present(present(place.memory).release), 0)
    return getattr(place, quantity)


class Observer(Pytree):
    gauges: tuple[Gauges, ...]

    @classmethod
    def of(cls, problem: ReservoirProblem, traces: Floats) -> Self:
        """The scales are from the problem's record. The traces say only where water comes in."""
        system, river = problem.system, problem.system.river
        floor, full = np.min(system.storage_min, 1), np.max(system.storage_max, 1)
        lakes = [n for n in river.reservoirs if full[n] > floor[n]]
        gauges = [_gauges("storage", lakes, (floor + full) / 2, (full - floor) / 2)]

        # Water that takes time is known when it arrives, and so counts as inflow.
        inflow, is_fed = (
            np.array(system.inflow),
            np.any(traces, (0, 2)) | np.any(system.supplied, 1),
        )
        for reach in river.slow_reaches:
            inflow[reach.to] += np.asarray(system.inflow)[list(river.above(reach.origin))].sum(0)
            is_fed[reach.to] = True
        gauges.append(_around_mean("inflow", [n for n in river.nodes if is_fed[n]], inflow))

        prices = (
            term.data()["price"][None] for term in problem.objective.terms if "price" in term.data()
        )
        others = {"demand": system.demand, "benefit": system.benefit, "price": next(prices, None)}
        for quantity, series in others.items():
            if series is not None:
                varying = np.flatnonzero(np.ptp(series, 1)).tolist()
                gauges.append(_around_mean(quantity, varying, np.asarray(series)))
        above = [np.sum(system.inflow[np.array(sorted(river.above(n)))], 0) for n in river.source]
        gauges.append(_around_mean("last flow", list(system.ramped or ()), np.array(above)))
        half = np.full(len(river.places), 0.5)
        gauges.append(_gauges("licence", list(system.licensed), half, half))
        return cls(gauges=tuple(one for one in gauges if one.places))

    @property
    def size(self) -> int:
        return len(_CIRCLE) + sum(len(one.places) for one in self.gauges)

    def names(self, places: Sequence[str]) -> tuple[str, ...]:
        named = (
            one.quantity if one.quantity == "price" else f"{one.quantity} of {places[n]}"
            for one in self.gauges
            for n in one.places
        )
        return ("season's sine", "season's cosine", *named)

    def __call__(self, today: Today) -> Array:
        """[observation, ...]."""
        season = jnp.asarray(_CIRCLE, today.zero.dtype)[:, today.season(NOW)]
        season = jnp.stack([today.zero + part for part in season])
        return jnp.concatenate([season, *(one(today) for one in self.gauges)])


def _gauges(quantity: str, places: list[int], centre: Floats, spread: Floats) -> Gauges:
    return Gauges(
        quantity=quantity, places=tuple(places), centre=centre[places], spread=spread[places]
    )


def _around_mean(quantity: str, places: list[int], series: Floats) -> Gauges:
    mean, deviation = series.mean(1), series.std(1)
    steady = np.where(mean != 0, np.abs(mean), 1)
    return _gauges(quantity, places, mean, np.where(np.ptp(series, 1) > 0, deviation, steady))
