"""What each outlet aims at, and what a rule knows of the years that it was fitted on."""

from collections.abc import Collection
from dataclasses import fields
from typing import Any

from jaxres.pytree import Pytree, added, static

SEASONS = 12

# An outlet's target is the largest of those that it has.
DEMAND = "demand"
PLANT = "plant"  # the flow that fills it
MOST = "most"  # that the outlet can pass
VOLUME, RATE = "volume", "rate"  # given for each season: in a period, or in a day
BELOW = "below"  # its part of what is wanted downstream
# With one of these, the targets after DEMAND hold only while that is on the right side of a cutoff.
PRICE, BENEFIT = "price", "benefit"
SPARE = "spare"  # PLANT and MOST draw only on the water above what is `held`
TURBINES = "turbines"  # beyond what is needed, a lake sends only what no plant below must let pass
OWN = (DEMAND, PLANT, MOST, VOLUME, RATE)
GATES = (PRICE, BENEFIT)


class Targets(Pytree):
    """Tuples and arrays are by place, unless they say otherwise."""

    bases: tuple[tuple[str, ...], ...] = static()
    watched: tuple[tuple[int, ...], ...] = static()  # the lakes by whose storage it is rationed
    lakes: tuple[int, ...] = static()  # the reservoirs that store water
    surplus: tuple[int, ...] = static()  # the outlets that take what is left over, best first
    bypasses: tuple[int, ...] = static()  # outlets that are called on only when the others are full
    given: Any  # [place, season], for VOLUME and RATE
    cutoff: Any
    spread: Any  # of the price or benefit
    balance: Any  # [reservoir]
    reserve: (
        Any  # [reservoir, season], the storage above the minimum that is kept for minimum flows
    )
    mean_inflow: Any  # [node, season]
    least_inflow: Any
    held: Any = added()  # [reservoir], the storage above the reserve that is kept for demands

    def has_own(self, place: int) -> bool:
        return any(basis in OWN for basis in self.bases[place])

    @property
    def rows(self) -> tuple[int, ...]:
        """The places that a rule has parameters for."""
        others = range(len(self.reserve), len(self.bases))
        # A junction's plant takes what comes, so only the lakes above it are rationed.
        users = (
            n
            for n in filter(self.has_own, others)
            if n >= len(self.mean_inflow) or {DEMAND, VOLUME, RATE} & set(self.bases[n])
        )
        return (*range(len(self.reserve)), *users)

    @property
    def sparing(self) -> tuple[int, ...]:
        return tuple(sorted(self.having(SPARE)))

    def without_spare(self) -> "Targets":
        """With no aim at power or benefit where that would use spare water."""
        gains, is_kept = {PLANT, MOST, SPARE, *GATES}, [SPARE not in own for own in self.bases]
        bases = tuple(
            tuple(basis for basis in own if SPARE not in own or basis not in gains)
            for own in self.bases
        )
        gates = {"cutoff": self.cutoff * is_kept, "spread": self.spread * is_kept}
        return self.replace(bases=bases, held=None, **gates)

    def having(self, *bases: str) -> frozenset[int]:
        """The places that have any of these."""
        return frozenset(n for n, own in enumerate(self.bases) if set(own) & set(bases))

    def with_turbines(self, lakes: Collection[int]) -> "Targets":
        """With that target at these lakes, and at no other."""
        bases = (
            {*own, TURBINES} if n in lakes else set(own) - {TURBINES}
            for n, own in enumerate(self.bases)
        )
        return self.replace(bases=tuple(tuple(sorted(own)) for own in bases))

    @property
    def gated(self) -> tuple[int, ...]:
        return tuple(sorted(self.having(*GATES)))


# For a decider that is told each flow.
_NOTHING: dict[str, Any] = dict.fromkeys((field.name for field in fields(Targets)), ())
NO_TARGETS = Targets(**_NOTHING)
