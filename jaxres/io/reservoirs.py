"""One [[reservoir]] table, checked and converted."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from jaxres.arrays import Floats
from jaxres.errors import InputError, located
from jaxres.io import levels
from jaxres.io.curves import read_curve
from jaxres.io.levels import as_level, in_metres
from jaxres.io.paces import read_fall
from jaxres.io.places import Lake, PlaceReader
from jaxres.io.schema import ReservoirKeys
from jaxres.io.series import SeriesReader, with_unit
from jaxres.io.travel import read_travel
from jaxres.model.network.curves import Curve
from jaxres.model.physics import STEEPEST_SEEPAGE
from jaxres.tables.units import parse_unit

_SAMPLES = 257  # of a curve


class ReservoirReader(PlaceReader):
    kind = "reservoir"
    keys: ReservoirKeys

    def __init__(self, keys: ReservoirKeys, reader: SeriesReader) -> None:
        super().__init__(keys, reader)
        self.fields["spills"] = float(keys.spill)
        if keys.spill_to is not None and not keys.spill:
            raise InputError("spill_to is where overflow goes, and spill = false allows none")
        if keys.spill_delay and keys.spill_to is None:
            raise InputError("spill_delay needs spill_to")
        self.spill_travel = read_travel(reader.calendar, keys.spill_delay, key="spill_delay")
        self._storage()
        if keys.level is not None:
            level = self._curve("level", keys.level, "length", self.lake.span)
            self.lake = self.lake._replace(level=level)
            self.fields |= {"level": level, "surface": level}
        self._flow_limits("release", keys.release)
        self.fields["inflow"] = self._series("inflow", keys.inflow, "flow")[0]
        self._uses()
        self._outlet("release", keys.release)
        self._fall()
        if keys.area is not None:
            self.fields["area"] = self._curve("area", keys.area, "area", self.lake.span)
        self._losses()
        self._seepage()
        self._plant()

    @cached_property
    def _level(self) -> Curve | None:
        """For the storages themselves, so before it is known what range the curve must cover."""
        if self.keys.level is None:
            return None
        with located("level"):
            return read_curve(self.reader, self.keys.level, "length", (np.inf, -np.inf)).curve

    def _volume(self, key: str) -> float | None:
        given = getattr(self.keys.storage, key)
        if given is None:
            return None
        with located(f"storage.{key}"):
            if level := as_level(given):
                return float(levels.storage_at(self._level, in_metres(*level))[0])
            value, unit = with_unit(given)
            if not 0 <= value < np.inf:
                raise InputError(f"it must be finite and not negative, not {value:g}")
            unit = unit or self.keys.storage.unit or self.reader.volume_unit
            return value * (parse_unit(unit, "volume", rate=False).size / self.reader.volume.size)

    def _limit(self, key: str, given: Any) -> Floats:
        with located(key):
            level = as_level(given)
        if level is None:
            return self._series(key, given, "stock", 0, self.keys.storage.unit)[0]
        metres = self._series(f"{key}.level", level[0], "level", unit=level[1])[0]
        with located(key):
            storages = levels.storage_at(self._level, metres)
        self._require(storages >= 0, f"{key} is at a negative storage")
        return storages

    def _storage(self) -> None:
        keys = self.keys.storage
        low, high = self._limit("storage.min", keys.min), self._limit("storage.max", keys.max)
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
        self.lake = Lake((min(low.min(), initial), high.max()))
        self.fields |= {"storage_min": low, "storage_max": high, "initial": initial}
        self.fields |= {"final_min": least, "final_max": np.inf if final is None else final}
        self.fields["final_value"] = keys.final_value

    def _fall(self) -> None:
        keys, (level, top) = self.keys.storage, (self.lake.level, self.lake.span[1])
        if keys.ramp is not None:
            with located("storage.ramp.down"):
                fall = read_fall(self.reader, keys.ramp.down, keys.unit, level, top)
            self.fields["steepest_fall"] = fall

    def _seepage(self) -> None:
        if self.keys.seepage is None:
            return
        calendar, top = self.reader.calendar, self.lake.span[1]
        self.fields["seepage"] = self._curve("seepage", self.keys.seepage, "volume", self.lake.span)
        storages = np.linspace(0, top, _SAMPLES)
        seeping = self.fields["seepage"].on_host(storages)
        if calendar.has_lengths:
            seeping = seeping * 3600 * calendar.hours.max() / self.reader.volume.size
        if seeping.min() < 0 or (np.diff(seeping) < -1e-9 * seeping.max()).any():
            raise InputError("seepage may not be negative, or fall as the storage rises")
        if (np.diff(seeping) > STEEPEST_SEEPAGE * storages[1]).any():
            raise InputError(
                f"seepage: over {STEEPEST_SEEPAGE:.0%} of any further water would seep away "
                "within one period, so the step must be shorter"
            )

    def _losses(self) -> None:
        for key, sign in (("evaporation", 1), ("precipitation", -1)):
            if (given := getattr(self.keys, key)) is None:
                continue
            values, kind = self._series(key, given, "loss", -np.inf if sign > 0 else 0)
            name = "loss_volume"
            if "area" in self.fields and _has_no_unit(given) and values.any():
                warnings.warn(
                    f"reservoir {self.keys.name!r}: {key} has no unit, so it is a volume in "
                    f'{self.reader.volume_unit}. For a depth on its area, write as in "100 mm"',
                    stacklevel=2,
                )
            if kind == "length":
                if "area" not in self.fields:
                    raise InputError(f"{key} is a depth, which needs an area")
                name, values = "loss_depth", values * (1e6 / self.reader.volume.size)
            self.fields[name] = self.fields.get(name, 0) + sign * values
            if sign < 0:
                self.fields["rain"] = name, values


def _has_no_unit(given: Any) -> bool:
    """Whether a series, or any part of a sum of them, leaves its unit unsaid."""
    if isinstance(given, list | tuple):
        return any(map(_has_no_unit, given))
    return "unit" not in given if isinstance(given, Mapping) else not isinstance(given, str)
