"""What reservoirs, junctions and links have in common, checked and converted."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxres.arrays import Floats
from jaxres.errors import InputError, located
from jaxres.io import levels, paces
from jaxres.io.curves import read_curve
from jaxres.io.schema import FlowLimitKeys, OutletKeys, PlantKeys, RampKeys
from jaxres.io.series import Quantity, SeriesReader, with_unit
from jaxres.io.travel import Travel, read_in_transit, read_travel
from jaxres.model import pacing, routing
from jaxres.model.network.curves import Curve, constant
from jaxres.model.network.paces import Ramp
from jaxres.model.physics import UNLIMITED
from jaxres.model.power import GRAVITY
from jaxres.tables.units import parse_unit


class Lake(NamedTuple):
    """The water that an outlet draws from."""

    span: tuple[float, float] = (0.0, 0.0)  # of its storage
    level: Curve | None = None


class PlaceReader:
    """Fills `fields` with what one place gives, under the names of `System`, `Plant` and `Pump`."""

    kind: str

    def __init__(self, keys: OutletKeys, reader: SeriesReader) -> None:
        self.keys, self.reader, self.lake = keys, reader, Lake()
        self.sources: list[dict[str, Any]] = []  # what was read, and from where
        self.travel, self.licences = Travel(), list[paces.ReadLicence]()
        none = np.zeros(reader.calendar.periods)
        self.fields: dict[str, Any] = {"inflow": none, "storage_min": none, "storage_max": none}
        self.fields |= {"initial": 0.0, "final_min": -np.inf, "final_max": np.inf, "spills": 0.0}

    def _series(
        self,
        key: str,
        given: Any,
        quantity: Quantity,
        least: float = -np.inf,
        unit: str | None = None,
    ) -> tuple[Floats, str]:
        with located(key):
            values, kind, sources = self.reader.read(given, quantity, unit, key.endswith(".max"))
        for source in sources:
            self._note("series", key, source)
        may_be_infinite = key in ("release.max", "flow.max")
        self._require(
            np.isfinite(values) | (may_be_infinite & (values > 0)), f"{key} is not finite"
        )
        self._require(values >= least, f"{key} is negative")
        return values, kind

    def _curve(
        self, key: str, given: Any, kind: str, span: tuple[float, float] | None, by: str = "storage"
    ) -> Curve:
        """One by storage may be written by level instead."""
        level = self.lake.level
        with located(key):
            if by == "storage" and isinstance(given, Mapping) and "level" in given:
                if level is None or level.degree == 0:
                    raise InputError("a curve by level needs the reservoir's level as a curve")
                low, high = level.on_host(np.array(self.lake.span))
                curve, source = read_curve(self.reader, given, kind, span and (low, high), "level")
                if source is not None:
                    levels.check_overlap(curve, low, high)
                curve = levels.by_storage(curve, level, self.lake.span[1])
            else:
                curve, source = read_curve(self.reader, given, kind, span, by)
        if source is not None:
            self._note("curve", key, source)
        return curve

    def _note(self, what: str, key: str, source: dict[str, Any]) -> None:
        self.sources.append({"reservoir": self.keys.name, what: key, **source})

    def _require(self, holds: Any, fault: str) -> None:
        if not holds.all():
            raise InputError(f"{fault} in {self.reader.calendar.describe(int(np.argmin(holds)))}")

    def _flow_limits(self, name: str, keys: FlowLimitKeys) -> None:
        for side, unlimited in (("min", 0.0), ("max", np.inf)):
            key, given = f"{name}.{side}", getattr(keys, side)
            limit = np.full(self.reader.calendar.periods, unlimited)
            if isinstance(given, Mapping) and {"storage", "level", "polynomial"} & set(given):
                if self.lake.span[1] == 0 and self.kind != "reservoir":
                    raise InputError(f"{key} is a curve, which needs a reservoir that stores water")
                curve = {"unit": keys.unit, **given}
                self.fields[f"outlet_{side}"] = self._curve(key, curve, "volume", None)
            elif given is not None:
                limit = self._series(key, given, "flow", 0, keys.unit)[0]
            self.fields[f"release_{side}"] = limit
        holds = self.fields["release_min"] <= self.fields["release_max"]
        self._require(holds, f"{name}.min is above {name}.max")

    def _uses(self) -> None:
        """What the outlet's water is wanted for, and what goes on."""
        keys = self.keys
        if keys.demand is not None:
            self.fields["demand"] = self._series("demand", keys.demand, "flow", 0)[0]
        if keys.weight is not None:
            if keys.demand is None:
                raise InputError("weight is on a shortage, so it needs a demand")
            self.fields["weight"] = keys.weight
        if keys.benefit is not None:
            self.fields["benefit"] = self._series("benefit", keys.benefit, "ratio")[0]
        if keys.consumed is not None:
            self.fields["consumed"] = self._series("consumed", keys.consumed, "ratio", 0)[0]
            self._require(self.fields["consumed"] <= 1, "consumed is a share, and is above 1")
        if keys.priority is not None:
            if keys.demand is None:
                raise InputError("priority is of a demand, and it has none")
            self.fields["priority"] = keys.priority

    def _outlet(self, name: str, keys: FlowLimitKeys) -> None:
        """What ties its periods together. Its plain limits and its uses must have been read."""
        before = None
        if keys.initial is not None:
            before = float(
                self._series(f"{name}.initial", keys.initial, "flow", 0, keys.unit)[0][0]
            )
            if np.ndim(keys.initial):
                raise InputError(f"{name}.initial is one flow, that of the period before the first")
        if keys.ramp is not None:
            self._ramp(name, keys.ramp, keys.unit, before)
        if keys.total is not None:
            with located(f"{name}.total"):
                least = self.fields["release_min"]
                self.licences = paces.read_licences(self.reader, keys.total, least)
        self._travel(before)

    def _ramp(self, name: str, keys: RampKeys, unit: str | None, before: float | None) -> None:
        calendar = self.reader.calendar
        given = [side for side in ("up", "down") if getattr(keys, side) is not None]
        if not given:
            raise InputError(f"{name}.ramp needs up, down or both")
        sides = dict.fromkeys(("up", "down"), np.full(calendar.periods, UNLIMITED))
        for side in given:
            sides[side] = self._series(f"{name}.ramp.{side}", getattr(keys, side), "flow", 0, unit)[
                0
            ]
        as_rate = any(paces.is_rate(self.reader, getattr(keys, side), unit) for side in given)
        ramp = Ramp(**sides, steady=paces.steady_flow(calendar, as_rate))
        limits = self.fields["release_min"], self.fields["release_max"]
        paces.check_ramp(name, ramp, before, limits, self.reader)
        self.fields |= {"ramp": ramp, "before": pacing.UNKNOWN if before is None else before}

    def _travel(self, before: float | None) -> None:
        keys, periods = self.keys, self.reader.calendar.periods
        self.travel = travel = read_travel(self.reader.calendar, keys.delay, keys.routing)
        if travel != Travel() and keys.to is None:
            raise InputError(
                f"{'delay' if keys.delay else 'routing'} needs a reservoir to travel to"
            )
        if travel.delay >= periods > 1:
            warnings.warn(
                f"{self.kind} {keys.name!r}: with a delay of {travel.delay:,} periods, none of its "
                f"water arrives within the {periods:,} that there are",
                stacklevel=2,
            )
        if keys.in_transit is not None:
            with located("in_transit"):
                volumes = read_in_transit(
                    keys.in_transit, travel, isinstance(keys.routing, Mapping)
                )
            self.fields["in_transit"] = np.r_[volumes, np.zeros(periods)][:periods]
        elif before is not None:
            returned = before * (1 - self.fields.get("consumed", [0])[0])
            self.fields["in_transit"] = returned * routing.on_its_way(travel.shares, periods)

    def _capacity(self, given: Any) -> Floats:
        """A plant's or a pump's, in MW by period."""
        if not self.reader.calendar.has_lengths:
            raise InputError("power needs the periods' lengths; give [time] a step, or days")
        capacity = self._series("capacity_mw", given, "power", 0)[0]
        if not capacity.any():
            raise InputError("capacity_mw should be greater than 0")
        return capacity

    def _plant(self) -> None:
        if (keys := self.keys.plant) is None:
            return
        with located("plant"):
            capacity = self._capacity(keys.capacity_mw)
            self.fields |= {"capacity": capacity.max(), "plant_capacity": capacity}
            self.fields["plant_factor"] = keys.plant_factor
            self._efficiency(keys.efficiency)
            self._head(keys)
            if keys.turbine_flow is not None:
                with located("turbine_flow"):
                    value, text = with_unit(keys.turbine_flow)
                    if text is None or value <= 0:
                        raise InputError('give a positive rate with its unit, as in "240 m3/s"')
                    unit = parse_unit(text, "volume", rate=True)
                self.reader.habits.flows.append(text)
                self.fields["turbine_flow"] = value * unit.size / (unit.seconds or 1)
            if keys.min_level is not None:
                with located("min_level"):
                    (least,) = levels.storage_at(self.lake.level, levels.in_metres(keys.min_level))
                    if least > self.lake.span[1]:
                        raise InputError("it is above the full reservoir's level")
                self.fields["min_storage"] = least

    def _efficiency(self, given: Any) -> None:
        """A curve is held as its best value, and the share of that along it."""
        if not isinstance(given, Mapping):
            self.fields["efficiency"] = given
            return
        by = "head" if "head" in given else "flow"
        curve = self._curve("efficiency", given, "ratio", None, by)
        if curve.y is None or not (curve.y.min() >= 0 and 0 < curve.y.max() <= 1):
            raise InputError("efficiency: give a table by flow or by head, with values from 0 to 1")
        best = curve.y.max()
        self.fields |= {"efficiency": best, f"by_{by}": curve.replace(y=curve.y / best)}

    def _head(self, keys: PlantKeys) -> None:
        ways = (keys.head_m, keys.mw_per_m3s, keys.tailwater_m, keys.tailwater)
        if len(given := [x for x in ways if x is not None]) != 1:
            raise InputError(
                "give one of head_m (a fixed head), mw_per_m3s, tailwater_m or tailwater"
            )
        head = keys.head_m
        if keys.mw_per_m3s is not None:
            if "efficiency" in keys.model_fields_set:
                raise InputError("mw_per_m3s stands for head and efficiency, so give no efficiency")
            head, self.fields["efficiency"] = 1000 * keys.mw_per_m3s / GRAVITY, 1.0
        if head is not None and keys.backwater is not None:
            raise InputError("backwater changes the head, so give a tailwater, and no fixed head")
        if head is not None:
            self.fields |= {"level": constant(head), "tailwater": constant(0)}
            return
        if (level := self.lake.level) is None:
            raise InputError("it needs the reservoir's level, or head_m for a fixed head")
        tailwater = self._curve("tailwater", given[0], "length", None, by="flow")
        full = float(level.on_host(np.array(self.lake.span[1])))
        if full <= tailwater.on_host(np.array(0.0)):
            raise InputError(f"the tailwater is above the full reservoir's level ({full:g} m)")
        self.fields |= {"level": level, "tailwater": tailwater}
