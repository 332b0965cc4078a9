"""The units in which people read a problem's results: those asked for, or those its file uses."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from jaxres.errors import InputError, located
from jaxres.io.schema import UnitKeys
from jaxres.model.network.calendar import Calendar
from jaxres.model.problem import ShownUnit
from jaxres.tables.units import MONTH, parse_unit


@dataclass
class Habits:
    """The unit of each level and each flow that has been read, or None for a bare number."""

    levels: list[str | None] = field(default_factory=list)
    flows: list[str | None] = field(default_factory=list)

    def level_unit(self, asked: UnitKeys) -> ShownUnit | None:
        """None for metres."""
        counts = _counted((text or "m" for text in self.levels), "length")
        text = asked.level or max(counts, key=counts.__getitem__, default="m")
        with located("units.level"):
            size = parse_unit(text, "length", rate=False).size
        return None if size == 1 else ShownUnit(text.strip(), size)

    def flow_unit(self, asked: UnitKeys, calendar: Calendar) -> ShownUnit | None:
        """None for the problem's own volume unit in each period."""
        text = asked.flow or self._usual_rate()
        if text is None:
            return None
        with located("units.flow"):
            unit = parse_unit(text, "volume")
            if unit.seconds is not None and not calendar.has_lengths:
                raise InputError("a rate needs the periods' lengths; give [time] a step, or days")
        size = unit.size / parse_unit(asked.volume, "volume").size
        if unit.seconds is None and size == 1:
            return None
        name = text.strip().removesuffix("/period")
        return ShownUnit(name, size, unit.seconds, is_monthly=unit.seconds == MONTH)

    def _usual_rate(self) -> str | None:
        """None if more flows are plain volumes. In a tie, cfs is more of a flow than TAF/year."""
        rates = [text for text in self.flows if text and _seconds(text)]
        counts = _counted(rates, "volume")
        usual = max(counts, key=lambda text: (counts[text], -_seconds(text)), default=None)
        return usual if usual and counts[usual] >= len(self.flows) - len(rates) else None


def _seconds(text: str) -> float:
    return parse_unit(text, "volume").seconds or 0.0


def _counted(texts: Iterable[str], kind: str) -> Counter[str]:
    """Each unit under its first spelling."""
    counts: Counter[str] = Counter()
    for text in texts:
        unit = parse_unit(text, kind)
        counts[next((x for x in counts if unit.same_as(parse_unit(x, kind))), text)] += 1
    return counts
