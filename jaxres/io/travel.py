"""How long an outlet's water takes: `delay`, `routing` and `in_transit`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxres.arrays import Floats
from jaxres.errors import InputError, located, unknown
from jaxres.io.schema import MAX_PERIODS, MuskingumKeys
from jaxres.io.series import as_floats, with_unit
from jaxres.model import routing
from jaxres.model.network.calendar import STEP_HOURS, Calendar

_HOURS = {"minute": 1 / 60, **STEP_HOURS}
_SHORT_FORMS = {"min": "minute", "h": "hour", "hr": "hour", "d": "day"}


class Travel(NamedTuple):
    delay: int = 0
    response: tuple[float, ...] = (1.0,)

    @property
    def shares(self) -> Floats:
        return np.append(np.zeros(self.delay), self.response)


def read_travel(calendar: Calendar, delay: Any, given: Any = None, key: str = "delay") -> Travel:
    """Water that has both a delay and a routing takes the one and then the other."""
    with located(key):
        shares = routing.of_delay(_periods(calendar, delay))
    first = int(np.argmax(shares > 0))
    with located("routing"):
        response = np.convolve(shares[first:], _response(calendar, given))
    arriving = np.flatnonzero(response)
    response = response[arriving[0] : arriving[-1] + 1]
    return Travel(first + int(arriving[0]), tuple(response.tolist()))


def _periods(calendar: Calendar, given: Any) -> float:
    """A time is counted in periods of the mean length."""
    if isinstance(given, str) and given.strip().isdigit():
        given = int(given)
    value, unit = with_unit(given)
    if unit is not None:
        name = unit.strip().lower().removesuffix("s")
        if (name := _SHORT_FORMS.get(name, name)) not in _HOURS:
            raise unknown("unit of time", unit, [f"{one}s" for one in _HOURS])
        value *= _HOURS[name] / float(calendar.hours.mean())
    if not 0 <= value <= MAX_PERIODS:
        raise InputError(f"it must be from 0 to {MAX_PERIODS:,} periods, not {value:g}")
    return value


def _response(calendar: Calendar, given: Any) -> Floats:
    if given is None:
        return np.ones(1)
    if isinstance(given, Mapping):
        keys = MuskingumKeys.parse(given)
        with located("k"):
            k = _periods(calendar, keys.k)
        return routing.of_muskingum(k, keys.x)
    shares = as_floats(given)
    if not (shares >= 0).all() or not abs(shares.sum() - 1) <= 1e-6:
        raise InputError(
            f"a response has no negative share, and sums to 1; this sums to {shares.sum():g}. "
            "For water that is lost on the way, use consumed"
        )
    if len(shares) > routing.LONGEST_RESPONSE:
        raise InputError(f"a response has at most {routing.LONGEST_RESPONSE:,} shares")
    return np.asarray(shares / shares.sum())


def read_in_transit(given: Any, travel: Travel, is_endless: bool) -> Floats:
    """What arrives in each of the first periods. Muskingum's method has no last one."""
    volumes, count = as_floats(given), len(travel.shares) - 1
    if (len(volumes) != count and not is_endless) or not np.all(
        (volumes >= 0) & (volumes < np.inf)
    ):
        periods = "first periods" if is_endless else f"{count} periods of delay"
        raise InputError(f"give a volume for each of the {periods}")
    return volumes
