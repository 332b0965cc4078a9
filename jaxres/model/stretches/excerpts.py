"""A stretch of the record as a system of its own, for the one simulator."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.arrays import Numbers
from jaxres.model.decoding import windows
from jaxres.model.network.place import Place
from jaxres.model.stepping.preparing import ReadySystem
from jaxres.model.sweeps import Rows
from jaxres.pytree import take


class Excerpt(NamedTuple):
    """What differs among stretches of one record. Long curves are not in it, so all share them."""

    system: dict[str, Any]  # its series
    places: Rows[dict[str, Any]]  # theirs
    tables: Rows[windows.Limits] | None


def excerpt(ready: ReadySystem, periods: Array) -> Excerpt:
    """Some of its periods."""

    def series(place: Place) -> dict[str, Any]:
        chosen: dict[str, Any] = take(jax.tree.map(jnp.asarray, place.series), np.s_[..., periods])
        return chosen

    part = Excerpt(series(ready.system), ready.basin.places.map(series), None)
    return part._replace(tables=over(ready, part).with_tables().tables)


def over(ready: ReadySystem, part: Excerpt, **by_place: Numbers) -> ReadySystem:
    """The system in those periods, with other values for the limits or first state of its places.

    It keeps the whole record's summaries, so that each period costs what it does there.
    """
    places = ready.basin.places
    changes: Rows[Any] = Rows(keys=places.keys, values=by_place)
    places = places.map(lambda place, a, b: place.replace(**a | b), part.places, changes)
    system, basin = ready.system.replace(**part.system), ready.basin.replace(places=places)
    return ready.replace(system=system, basin=basin, tables=part.tables, windows=None)
