"""The keys that tie a place to others: `backwater`, `reversible` and `share`."""

from collections.abc import Iterator, Sequence

from jaxres.errors import InputError, located, unknown
from jaxres.io.links import LinkReader
from jaxres.io.places import PlaceReader
from jaxres.model.network.river import River

_ROUNDING = 1e-9


def _named(name: str, places: Sequence[PlaceReader]) -> int:
    names = [place.keys.name for place in places]
    if name not in names:
        raise unknown("place", name, names)
    return names.index(name)


def _source(place: PlaceReader) -> str:
    return place.keys.source if isinstance(place, LinkReader) else place.keys.name


def backwaters(places: Sequence[PlaceReader]) -> Iterator[tuple[int, int]]:
    """Each plant that has one, and that lake."""
    for n, place in enumerate(places):
        if (plant := place.keys.plant) is None or (name := plant.backwater) is None:
            continue
        with located(f"{place.kind} {place.keys.name!r}: plant.backwater"):
            lake = places[_named(name, places)]
            if lake.kind == "link" or lake.lake.level is None:
                raise InputError(f"{name!r} must be a reservoir or a junction that has a level")
            if name == _source(place):
                raise InputError(f"{name!r} is the lake that it draws from; name the one below")
        yield n, places.index(lake)


def reversibles(places: Sequence[PlaceReader]) -> Iterator[tuple[int, int]]:
    """Each pump that is a plant too, and the place of that plant."""
    for n, place in enumerate(places):
        pump = place.keys.pump if isinstance(place, LinkReader) else None
        if pump is None or (name := pump.reversible) is None:
            continue
        with located(f"link {place.keys.name!r}: pump.reversible"):
            plant = places[_named(name, places)]
            if plant.keys.plant is None:
                raise InputError(f"{name!r} has no plant")
            if plant.kind == "junction" or "share" in plant.fields:
                raise InputError(f"the flow of {name!r} is not decided, so it cannot be stopped")
            if _source(plant) != place.keys.to:
                raise InputError(
                    f"the pump must lead to {_source(plant)!r}, which feeds that plant"
                )
        yield n, places.index(plant)


def check_shares(river: River, places: Sequence[PlaceReader]) -> None:
    for node in {river.source[n] for n in river.shared}:
        total = sum(places[n].fields.get("share", 0) for n in river.outlets(node))
        with located(f"{river.kind(node)} {places[node].keys.name!r}"):
            if total > 1 + _ROUNDING:
                raise InputError(f"the shares of its links add up to {total:g}, which is above 1")
            if total > 1 - _ROUNDING and node in river.reservoirs:
                raise InputError(
                    "the shares of its links add up to 1, which leaves nothing to decide. "
                    "Make one of them its own release"
                )
            for pump in river.returning_from(node):
                raise InputError(
                    f"it has a fixed share, and the pump {places[pump].keys.name!r} closes a loop "
                    "from it. Put the split at a junction of its own"
                )
