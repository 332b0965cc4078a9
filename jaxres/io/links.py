"""One [[junction]] or [[link]] table, checked and converted."""

from jaxres.errors import InputError, located
from jaxres.io.levels import in_metres
from jaxres.io.places import Lake, PlaceReader
from jaxres.io.schema import JunctionKeys, LinkKeys, PumpKeys
from jaxres.io.series import SeriesReader
from jaxres.model.network.curves import constant


class JunctionReader(PlaceReader):
    kind = "junction"
    keys: JunctionKeys

    def __init__(self, keys: JunctionKeys, reader: SeriesReader) -> None:
        super().__init__(keys, reader)
        if keys.level is not None:
            with located("level"):
                self.lake = Lake(level=constant(in_metres(keys.level)[0]))
        self._flow_limits("release", keys.release)
        self.fields["inflow"] = self._series("inflow", keys.inflow, "flow")[0]
        self._uses()
        self._outlet("release", keys.release)
        self._plant()


class LinkReader(PlaceReader):
    kind = "link"
    keys: LinkKeys

    def __init__(
        self, keys: LinkKeys, reader: SeriesReader, source: Lake, destination: Lake
    ) -> None:
        super().__init__(keys, reader)
        self.lake = source
        self._flow_limits("flow", keys.flow)
        self._uses()
        if keys.share is not None:
            self.fields["share"] = keys.share
        elif keys.demand is not None and keys.flow.max is None:
            self.fields |= {"release_max": self.fields["demand"], "is_held_to_demand": True}
            self._require(
                self.fields["release_min"] <= self.fields["demand"],
                "without flow.max the link carries at most its demand, and flow.min is above that",
            )
        self._outlet("flow", keys.flow)
        if keys.plant is not None and keys.pump is not None:
            raise InputError("a link flows one way: give the plant and the pump a link each")
        self._plant()
        if keys.pump is not None:
            with located("pump"):
                self._pump(keys.pump, destination)

    def _pump(self, keys: PumpKeys, destination: Lake) -> None:
        self.fields["pump_capacity"] = self._capacity(keys.capacity_mw)
        self.fields["per_efficiency"] = 1 / keys.efficiency
        bottom, top = self.lake.level, destination.level
        if keys.head_m is not None:
            bottom, top = constant(0), constant(keys.head_m)
        elif bottom is None or top is None:
            raise InputError("give head_m, or a level at both ends of the link")
        self.fields |= {"level": bottom, "pump_level": top}
