"""One [[reservoir]] table, checked and converted."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxres.errors import InputError, located
from jaxres.io.curves import read_curve
from jaxres.io.schema import PlantKeys, ReservoirKeys
from jaxres.io.series import Quantity, SeriesReader, as_floats, with_unit
from jaxres.model.curves import Curve, constant
from jaxres.pytree import Floats
from jaxres.tables.units import parse_unit


class ReservoirReader:
    """Fills `fields` with what one reservoir gives, under the names of `System` and `Plant`."""

    def __init__(self, keys: ReservoirKeys, reader: SeriesReader) -> None:
        self.keys, self.reader = keys, reader
        self.fields: dict[str, Any] = {"spills": float(keys.spill)}
        self.sources: list[dict[str, Any]] = []  # what was read, and from where
        self._storage()
        self._release()
        self._flows()
        for name, kind in (("area", "area"), ("level", "length")):
            if (given := getattr(keys, name)) is not None:
                self.fields[name] = self._curve(name, given, kind, self.span)
        self._losses()
        if keys.plant is not None:
            with located("plant"):
                self._plant(keys.plant)

    def _series(
        self,
        key: str,
        given: Any,
        quantity: Quantity,
        least: float = -np.inf,
        unit: str | None = None,
    ) -> tuple[Floats, str]:
        with located(key):
            values, kind, source = self.reader.read(given, quantity, unit, key.endswith(".max"))
        self._note("series", key, source)
        self._require(np.isfinite(values) | (key == "release.max"), f"{key} is not finite")
        self._require(values >= least, f"{key} is negative")
        return values, kind

    def _curve(
        self, key: str, given: Any, kind: str, span: tuple[float, float] | None, by: str = "storage"
    ) -> Curve:
        with located(key):
            curve, source = read_curve(self.reader, given, kind, span, by)
        self._note("curve", key, source)
        return curve

    def _note(self, what: str, key: str, source: dict[str, Any] | None) -> None:
        if source is not None:
            self.sources.append({"reservoir": self.keys.name, what: key, **source})

    def _require(self, holds: Any, fault: str) -> None:
        if not holds.all():
            raise InputError(f"{fault} in {self.reader.calendar.describe(int(np.argmin(holds)))}")

    def _volume(self, key: str) -> float | None:
        given = getattr(self.keys.storage, key)
        if given is None:
            return None
        with located(f"storage.{key}"):
            value, unit = with_unit(given)
            if not 0 <= value < np.inf:
                raise InputError(f"it must be finite and not negative, not {value:g}")
            unit = unit or self.keys.storage.unit or self.reader.volume_unit
            return value * (parse_unit(unit, "volume", rate=False).size / self.reader.volume.size)

    def _storage(self) -> None:
        keys = self.keys.storage
        low = self._series("storage.min", keys.min, "stock", 0, keys.unit)[0]
        high = self._series("storage.max", keys.max, "stock", 0, keys.unit)[0]
        self._require(low <= high, "storage.min is above storage.max")
        initial, final, final_min = map(self._volume, ("initial", "final", "final_min"))
        if initial is None or initial > high.max():
            raise InputError(f"storage.initial ({initial}) is above storage.max ({high.max():g})")
        if final is not None and final_min is not None:
            raise InputError("give storage.final or storage.final_min, not both")
        least = next((value for value in (final, final_min) if value is not None), -np.inf)
        if least > high[-1] or (final is not None and final < low[-1]):
            raise InputError(
                f"the final storage ({least:g}) is outside storage.min and storage.max "
                f"({low[-1]:g} to {high[-1]:g})"
            )
        self.span = (min(low.min(), initial), high.max())
        self.fields |= {"storage_min": low, "storage_max": high, "initial": initial}
        self.fields |= {"final_min": least, "final_max": np.inf if final is None else final}

    def _release(self) -> None:
        keys = self.keys.release
        for side, unlimited in (("min", 0.0), ("max", np.inf)):
            given, limit = getattr(keys, side), np.full(self.reader.calendar.periods, unlimited)
            if isinstance(given, Mapping) and {"storage", "polynomial"} & set(given):
                curve = {"unit": keys.unit, **given}
                self.fields[f"outlet_{side}"] = self._curve(
                    f"release.{side}", curve, "volume", None
                )
            elif given is not None:
                limit = self._series(f"release.{side}", given, "flow", 0, keys.unit)[0]
            self.fields[f"release_{side}"] = limit
        holds = self.fields["release_min"] <= self.fields["release_max"]
        self._require(holds, "release.min is above release.max")

    def _flows(self) -> None:
        keys = self.keys
        self.fields["inflow"] = self._series("inflow", keys.inflow, "flow")[0]
        if keys.demand is not None:
            self.fields["demand"] = self._series("demand", keys.demand, "flow", 0)[0]
        if keys.benefit is not None:
            self.fields["benefit"] = self._series("benefit", keys.benefit, "ratio")[0]
        if keys.consumed is not None:
            self.fields["consumed"] = self._series("consumed", keys.consumed, "ratio", 0)[0]
            self._require(self.fields["consumed"] <= 1, "consumed is a share, and is above 1")
        if keys.delay and keys.to is None:
            raise InputError("delay needs a reservoir to travel to")
        if keys.in_transit is not None:
            with located("in_transit"):
                volumes = as_floats(keys.in_transit)
                if len(volumes) != keys.delay or not (np.isfinite(volumes) & (volumes >= 0)).all():
                    raise InputError(f"give a volume for each of the {keys.delay} periods of delay")
            periods = self.reader.calendar.periods
            self.fields["in_transit"] = np.r_[volumes, np.zeros(periods)][:periods]

    def _losses(self) -> None:
        for key, sign in (("evaporation", 1), ("precipitation", -1)):
            if (given := getattr(self.keys, key)) is None:
                continue
            values, kind = self._series(key, given, "loss", -np.inf if sign > 0 else 0)
            name = "loss_volume"
            if kind == "length":
                if "area" not in self.fields:
                    raise InputError(f"{key} is a depth, which needs an area")
                name, values = "loss_depth", values * (1e6 / self.reader.volume.size)
            self.fields[name] = self.fields.get(name, 0) + sign * values

    def _plant(self, keys: PlantKeys) -> None:
        given = [x for x in (keys.head_m, keys.tailwater_m, keys.tailwater) if x is not None]
        if len(given) != 1:
            raise InputError("give one of head_m (a fixed head), tailwater_m or tailwater")
        if not self.reader.calendar.has_lengths:
            raise InputError("power needs the periods' lengths; give [time] a step, or days")
        if keys.head_m is not None:
            self.fields |= {"level": constant(keys.head_m), "tailwater": constant(0)}
        elif "level" not in self.fields:
            raise InputError("it needs the reservoir's level, or head_m for a fixed head")
        else:
            tailwater = self._curve("tailwater", given[0], "length", None, by="flow")
            full, still = float(self.fields["level"](np.array(self.span[1]))), np.array(0.0)
            if full <= float(tailwater(still)):
                raise InputError(f"the tailwater is above the full reservoir's level ({full:g} m)")
            self.fields["tailwater"] = tailwater
        if keys.turbine_flow is not None:
            with located("turbine_flow"):
                value, text = with_unit(keys.turbine_flow)
                if text is None or value <= 0:
                    raise InputError('give a positive rate with its unit, as in "240 m3/s"')
                unit = parse_unit(text, "volume", rate=True)
            self.fields["turbine_flow"] = value * unit.size / (unit.seconds or 1)
        self.fields |= {"capacity": keys.capacity_mw, "efficiency": keys.efficiency}
        self.fields["plant_factor"] = keys.plant_factor
