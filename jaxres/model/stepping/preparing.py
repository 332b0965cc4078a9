"""A system made ready for schedules: all the work that no control changes."""

from collections.abc import Callable, Hashable, Iterable
from itertools import groupby
from typing import Self

from jax import Array

from jaxres._jax import platforms
from jaxres._jax.platforms import Platform
from jaxres.arrays import present
from jaxres.model.decoding import choosing, windows
from jaxres.model.decoding.influence import Influence, influence_of
from jaxres.model.decoding.narrowing import Narrowed
from jaxres.model.decoding.windows import Mode
from jaxres.model.network.basin import Basin
from jaxres.model.network.system import System
from jaxres.model.physics import UNLIMITED
from jaxres.model.sweeps import Rows, Visit, tabulate
from jaxres.pytree import Pytree, static

Groups = tuple[tuple[int, ...], ...]  # of nodes that share their compiled code, from upstream down
_MOST_GROUPS = 5  # of a scanned river. Beyond that, unlike nodes are padded to share their code


class ReadySystem(Pytree):
    platform: Platform = static()
    groups: Groups = static()
    system: System  # summarised
    basin: Basin
    tables: Rows[windows.Limits] | None = None  # for each lake's windows
    windows: Rows[Array] | None = None  # of the lakes for which no control changes them

    @classmethod
    def of(cls, system: System, mode: Mode, platform: Platform, batched: bool = True) -> Self:
        """From a summarised system. For windows, it still needs `with_windows`."""
        system = system.unnarrowed() if mode == "release" else system
        groups = grouped(system, platform, batched)
        basin = Basin.of(system, is_scanned=len(groups) < len(system.order))
        return cls(platform=platform, groups=groups, system=system, basin=basin)

    @property
    def influence(self) -> Influence | None:
        if (limited := self.system.minded) is None:
            return None
        return influence_of(self.system.river, limited, self.system.lookahead)

    def scans(self, mode: Mode) -> int:
        """How many it takes over periods: one for each lake, and one for windows not yet known."""
        known = () if self.windows is None else self.windows.keys
        lakes = [group for group in self.groups if min(group) in self.basin.river.reservoirs]
        unready = [group for group in lakes if mode != "release" and group[0] not in known]
        return max(1, len(lakes) + len(unready))

    def with_tables(self) -> Self:
        basin = self.basin

        def of_lake(lake: Visit[int]) -> windows.Limits:
            return windows.tabulate_limits(basin.place(lake))

        return self.replace(tables=tabulate(of_lake, basin.river.reservoirs, basin.is_scanned))

    def with_windows(self, platform: Platform) -> Self:
        """With as much of the windows as can be known before the controls are."""
        basin, ready = self.basin, self.with_tables()
        heads = [lake for lake in basin.river.reservoirs if is_head(self.system, lake)]
        platform = platform.shared_among(2 * len(self.groups))

        def of_head(lake: Visit[int]) -> Array:
            most_water, tables = self.system.most_water, present(ready.tables)[lake]
            limits = [choosing.loosest(basin, n, most_water) for n in basin.outlets(lake)]
            shared = None if basin.is_simple(lake) else Narrowed(limits, [], UNLIMITED)
            inflow = basin.place(lake).supplied
            return choosing.storage_windows(basin, lake, tables, inflow, shared, platform)

        return ready.replace(windows=tabulate(of_head, heads, basin.is_scanned))


def made_ready(system: System, mode: Mode, batched: bool = True) -> ReadySystem:
    """For JAX's present device. It can be traced."""
    ready = ReadySystem.of(system.summarised(), mode, platforms.default(), batched)
    return ready if mode == "release" else ready.with_windows(ready.platform)


def is_network(system: System, mode: Mode) -> bool:
    """Whether it is more than a tree of reservoirs, each with only its own limits to mind."""
    return system.branches is not None or (system.minded is not None and mode != "release")


def is_head(system: System, node: int) -> bool:
    """Whether no control changes its windows."""
    river = system.river
    is_pumped_from = river.returning_from(node)
    return system.minded is None and not river.arriving[node] and not is_pumped_from


def grouped(system: System, platform: Platform, batched: bool = True) -> Groups:
    """Each node by itself if the river is small, and else in runs that are scanned."""
    river = system.river
    if len(river.nodes) <= most_unrolled(system, platform, batched):
        return tuple((node,) for node in river.order)

    def shape(node: int) -> tuple[bool, bool, int]:
        return not is_head(system, node), node in river.junctions, len(river.outlets(node))

    heads = sorted((node for node in river.order if is_head(system, node)), key=shape)
    order = [*heads, *(node for node in river.order if not is_head(system, node))]
    alike = _runs(order, shape)
    return alike if len(alike) <= _MOST_GROUPS else _runs(order, lambda node: shape(node)[0])


def most_unrolled(system: System, platform: Platform, batched: bool) -> int:
    """Unrolling pays only for a batch of candidates, and least for like dams with curves."""
    if batched and is_network(system, "fraction"):
        return platform.unrolled_nodes
    curved = any(curve is not None for curve in (system.area, system.level, system.outlet_max))
    return platform.unrolled_dams if batched and not curved else platform.unrolled_curved_dams


def _runs(nodes: Iterable[int], kind: Callable[[int], Hashable]) -> Groups:
    return tuple(tuple(run) for _, run in groupby(nodes, kind))
