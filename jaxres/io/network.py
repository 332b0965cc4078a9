"""From a problem file's places to a `System`."""

from collections.abc import Mapping, Sequence
from graphlib import CycleError
from itertools import zip_longest
from typing import Any

import jax
import numpy as np

from jaxres.errors import InputError, located, unknown
from jaxres.io import schema, ties
from jaxres.io.links import JunctionReader, LinkReader
from jaxres.io.paces import ReadLicence
from jaxres.io.places import Lake, PlaceReader
from jaxres.io.reservoirs import ReservoirReader
from jaxres.io.series import SeriesReader
from jaxres.model import pacing
from jaxres.model.decoding.influence import with_narrowing
from jaxres.model.network import curves
from jaxres.model.network.paces import Licence, Memory, Ramp
from jaxres.model.network.place import Plant, Pump
from jaxres.model.network.river import SEA, Branches, river_of
from jaxres.model.network.system import System
from jaxres.model.physics import UNLIMITED
from jaxres.model.tailraces import with_tailraces


def read_places(keys: schema.ProblemKeys, reader: SeriesReader) -> list[PlaceReader]:
    """The reservoirs, then the junctions, then the links."""
    places: list[PlaceReader] = []
    for number, given in enumerate(keys.reservoir, 1):
        with located(_label("reservoir", given, number)):
            places.append(ReservoirReader(schema.ReservoirKeys.parse(given), reader))
    for number, given in enumerate(keys.junction, 1):
        with located(_label("junction", given, number)):
            places.append(JunctionReader(schema.JunctionKeys.parse(given), reader))
    nodes = list(places)
    for number, given in enumerate(keys.link, 1):
        with located(_label("link", given, number)):
            link = schema.LinkKeys.parse(given)
            source = nodes[_number("from", link.source, nodes)].lake
            destination = Lake() if link.to is None else nodes[_number("to", link.to, nodes)].lake
            if link.to == link.source:
                raise InputError(f"it leads from {link.to!r} straight back to it")
            places.append(LinkReader(link, reader, source, destination))
    _check_names(places)
    return places


def _label(kind: str, given: Any, number: int) -> str:
    return f"{kind} {given.get('name', number) if isinstance(given, Mapping) else number!r}"


def _number(key: str, name: str, nodes: Sequence[PlaceReader]) -> int:
    names = [node.keys.name for node in nodes]
    if name not in names:
        kinds = " or ".join(dict.fromkeys(node.kind for node in nodes))
        raise InputError(f"{key}: {unknown(kinds, name, names)}")
    return names.index(name)


def _check_names(places: Sequence[PlaceReader]) -> None:
    kinds: dict[str, str] = {}
    for place in places:
        if (name := place.keys.name) in kinds:
            both = (
                f"two {place.kind}s"
                if kinds[name] == place.kind
                else f"a {kinds[name]} and a {place.kind}"
            )
            raise InputError(f"{both} are named {name!r}")
        kinds[name] = place.kind


def _layout(places: Sequence[PlaceReader], periods: int) -> dict[str, Any]:
    """The static fields of the system."""
    nodes = [place for place in places if place.kind != "link"]
    downstream, spillways, travels = [], [], [place.travel for place in places]
    for n, place in enumerate(places):
        keys = place.keys
        with located(f"{place.kind} {keys.name!r}"):
            downstream.append(SEA if keys.to is None else _number("to", keys.to, nodes))
            if isinstance(place, ReservoirReader) and place.keys.spill_to is not None:
                to = _number("spill_to", place.keys.spill_to, nodes)
                spillways.append((n, to, min(place.spill_travel.delay, periods)))
                travels.append(place.spill_travel)
    links = {n: place.keys for n, place in enumerate(places) if isinstance(place, LinkReader)}
    responses = tuple((k, one.response) for k, one in enumerate(travels) if len(one.response) > 1)
    branches = Branches(
        junctions=sum(place.kind == "junction" for place in places),
        sources=tuple(_number("from", link.source, nodes) for link in links.values()),
        pumps=tuple(n for n, link in links.items() if link.pump is not None),
        spillways=tuple(spillways),
        backwaters=tuple(ties.backwaters(places)) or None,
        responses=responses or None,
        shared=tuple(n for n, link in links.items() if link.share is not None) or None,
        reversibles=tuple(ties.reversibles(places)) or None,
    )
    layout: dict[str, Any] = {
        "downstream": tuple(downstream),
        "delay": tuple(min(place.travel.delay, periods) for place in places),
        "branches": None if branches == Branches() else branches,
    }
    _check_loops(layout, [place.keys.name for place in places])
    ties.check_shares(river_of(**layout), places)
    return layout


def _check_loops(layout: Mapping[str, Any], names: Sequence[str]) -> None:
    river = river_of(**layout)
    try:
        river.order  # noqa: B018
    except CycleError as error:
        loop = " → ".join(names[node] for node in reversed(error.args[1]))
        hint = ". Only a link with a pump may close one" if river.links else ""
        raise InputError(f"the river has a loop: {loop}{hint}") from None


class _Rows:
    """Each field of the places, with a row for every one."""

    def __init__(self, places: Sequence[PlaceReader]) -> None:
        self.rows = [place.fields for place in places]

    def has(self, name: str) -> bool:
        return any(name in row for row in self.rows)

    def all(self, name: str, default: Any = None) -> Any:
        return np.array([row.get(name, default) for row in self.rows], float)

    def if_given(self, name: str, default: Any) -> Any:
        return self.all(name, default) if self.has(name) else None

    def if_unusual(self, name: str, default: Any) -> Any:
        """None where no place departs from the default."""
        values = self.all(name, default)
        return None if (values == default).all() else values

    def curve(self, name: str, default: float = 0.0) -> Any:
        return curves.stack([row.get(name) for row in self.rows], default)


def assemble(places: Sequence[PlaceReader], reader: SeriesReader) -> System:
    rows, calendar = _Rows(places), reader.calendar
    fields, none = _layout(places, calendar.periods), np.zeros(calendar.periods)
    required = ("initial", "final_min", "final_max", "inflow", "storage_min", "storage_max")
    fields |= {name: rows.all(name) for name in (*required, "release_min", "release_max")}
    fields |= {name: rows.if_given(name, none) for name in ("demand", "benefit")}
    defaults = {"consumed": none, "loss_depth": none, "loss_volume": none}
    for name, default in (
        defaults | {"spills": 0, "weight": 1, "final_value": 0, "share": 0}
    ).items():
        fields[name] = rows.if_unusual(name, default)
    if (leaving := rows.if_unusual("in_transit", none)) is not None:
        fields["in_transit"] = np.zeros_like(leaving)
        np.add.at(fields["in_transit"], np.array(fields["downstream"]), leaving)
    if fields["loss_depth"] is not None:
        fields["area"] = rows.curve("area")
    for n, lake in ties.backwaters(places):
        places[n].fields["backwater"] = places[lake].lake.level
    fields |= {"surface": rows.curve("surface"), **_machines(rows, none), **_paces(places, none)}
    if rows.has("priority"):
        fields["priorities"] = tuple(row.get("priority", 0) for row in rows.rows)
    fields |= {
        "outlet_min": rows.curve("outlet_min"),
        "outlet_max": rows.curve("outlet_max", UNLIMITED),
        "seepage": rows.curve("seepage"),
        "steepest_fall": rows.curve("steepest_fall", UNLIMITED),
    }
    in_m3s = ("plant", "outlet_min", "outlet_max", "seepage")
    if any(fields.get(name) is not None for name in in_m3s) and calendar.has_lengths:
        fields["hours"] = np.tile(calendar.hours, (len(places), 1))
        fields["flow_rate"] = reader.volume.size / (3600 * fields["hours"])
    system = with_tailraces(System(**fields))
    return with_narrowing(system)


def _paces(places: Sequence[PlaceReader], none: Any) -> dict[str, Any]:
    """The ramps and licences. A place without one has one that never binds."""
    rows, endless, fields = _Rows(places), none + UNLIMITED, {}
    before, used = rows.if_given("before", pacing.UNKNOWN), []
    if before is not None:
        free = Ramp(up=endless, down=endless, steady=none + 1)
        fields["ramp"] = _stacked([row.get("ramp", free) for row in rows.rows])
        fields["ramped"] = tuple(n for n, row in enumerate(rows.rows) if "ramp" in row)
    blank = ReadLicence(Licence(most=endless, renews=none + 1), 0.0)
    for layer in zip_longest(*(place.licences for place in places), fillvalue=blank):
        licence, so_far = _stacked(layer)
        fields["licences"] = (*fields.get("licences", ()), licence)
        used.append(so_far)
    return fields and fields | {"memory": Memory(release=before, used=tuple(used))}


def _stacked(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *rows: np.array(rows, float), *trees)


def _machines(rows: _Rows, none: Any) -> dict[str, Any]:
    """The plants and pumps. Pumps alone still need plants, of no capacity, to have power."""
    if not rows.has("capacity") and not rows.has("pump_capacity"):
        return {}
    capacity, by_period = rows.all("capacity", 0), rows.all("plant_capacity", none)
    plant = Plant(
        capacity=capacity,
        efficiency=rows.all("efficiency", 0),
        plant_factor=rows.all("plant_factor", 1),
        tailwater=rows.curve("tailwater") or curves.Curve(polynomial=np.zeros((len(capacity), 1))),
        turbine_flow=rows.if_unusual("turbine_flow", UNLIMITED),
        min_storage=rows.if_unusual("min_storage", 0),
        by_flow=rows.curve("by_flow", 1),
        by_head=rows.curve("by_head", 1),
        backwater=rows.curve("backwater", -UNLIMITED),
    )
    fields = {"plant": plant, "level": rows.curve("level")}
    if (by_period != capacity[:, None]).any():
        fields["plant_capacity"] = by_period
    if rows.has("pump_capacity"):
        fields["pump"] = Pump(
            per_efficiency=rows.all("per_efficiency", 0), level=rows.curve("pump_level")
        )
        fields["pump_capacity"] = rows.all("pump_capacity", none)
    return fields
