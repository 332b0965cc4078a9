"""The data of the limits that tie one period's flow to others. `pacing.py` applies them."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxres.arrays import ByPlace, Series
from jaxres.model.select import UNLIMITED, at_least, at_most, where
from jaxres.pytree import Pytree, added


class Ramp(Pytree):
    """How far an outlet's flow may change from one period to the next, as volumes."""

    up: Series
    down: Series
    steady: Series  # times the release before, for no change. A longer period takes more

    # What `ramp_ahead` derives.
    floor: Series | None = added()  # the least from which every later minimum can be reached
    ceiling: Series | None = added()
    braking: Series | None = added()  # `down` where that never varies, and else unlimited


class Licence(Pytree):
    """A cap on an outlet's total flow over each *term*, such as a year."""

    most: Series  # in the term that a period belongs to
    renews: Series  # 1 in a term's first period

    # What `licence_ahead` derives, from the rest of each term.
    remaining: Series | None = added()  # periods, with this one
    owed: Series | None = added()  # to the minimum flows after this period
    lowest: Series | None = added()  # minimum flow


class Memory(Pytree):
    """What an outlet's ramp and licences need to know of the periods before."""

    release: ByPlace | None = None  # in the last one, or `pacing.UNKNOWN`
    used: tuple[ByPlace, ...] = ()  # of each licence


def ramp_ahead(ramp: Ramp, least: Series, most: Series) -> Ramp:
    """For one outlet, from its limits."""

    def back(later: tuple[Array, Array], now: Any) -> Any:
        own, low, high = now
        floor, ceiling = at_least(low, later[0]), at_most(high, later[1])
        return ((floor - own.up) / own.steady, (ceiling + own.down) / own.steady), (floor, ceiling)

    floor, ceiling = lax.scan(back, (least[-1], most[-1]), (ramp, least, most), reverse=True)[1]
    is_even = (jnp.ptp(ramp.down) == 0) & (jnp.ptp(ramp.steady) == 0)
    return ramp.replace(floor=floor, ceiling=ceiling, braking=where(is_even, ramp.down, UNLIMITED))


def licence_ahead(licence: Licence, least: Series) -> Licence:
    """For one outlet, from its minimum flows."""

    def back(later: Array, now: Any) -> tuple[Array, Array]:
        (periods, owed, lowest), (renews, own) = later, now
        found = jnp.stack([periods + 1, owed, at_most(own, lowest)])
        return where(renews > 0, at_end, found.at[1].add(own)), found

    at_end = jnp.array([0, 0, UNLIMITED], least.dtype)
    remaining, owed, lowest = lax.scan(back, at_end, (licence.renews, least), reverse=True)[1].T
    return licence.replace(remaining=remaining, owed=owed, lowest=lowest)
