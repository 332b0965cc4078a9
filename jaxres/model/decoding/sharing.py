"""Share what a node lets out among its outlets, one after another, within one period.

Each outlet's window holds the flows after which the later outlets can still keep their limits.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from jax import Array

from jaxres.arrays import Number, Numbers
from jaxres.model.decoding.windows import Mode, Span, placed
from jaxres.model.physics import UNLIMITED
from jaxres.model.select import at_least, at_most, where, within
from jaxres.model.sweeps import Flag, any_holds, either, may


class Duty(NamedTuple):
    """What several outlets together must bring to a place where their water meets again."""

    shares: dict[int, Number]  # by the outlet's position: how much of its flow gets there
    wanted: Span
    members: list[Flag]  # for each outlet, whether it is one of them


def per(volume: Number, share: Number, otherwise: float) -> Array:
    """The flow of which `volume` is that share; `otherwise` for a share of 0."""
    return where(share > 0, volume / where(share > 0, share, 1), otherwise)


def _brought(duty: Duty, flows: Sequence[Number], without: int = -1) -> Number:
    return sum(share * flows[k] for k, share in duty.shares.items() if k != without)


def _unshared(flows: Sequence[Number], shares: Sequence[Number]) -> Array:
    """The sum of the flows that are no fixed share."""
    free = [where(share > 0, 0, flow) for flow, share in zip(flows, shares, strict=True)]
    return sum(free[1:], free[0])


def whole_outflow(flows: Sequence[Number], shares: Sequence[Number]) -> Array:
    """All that leaves a node, from the flows of the outlets that take no fixed share."""
    return per(_unshared(flows, shares), 1 - sum(shares), 0)


def with_shares(flows: Sequence[Number], shares: Sequence[Number], whole: Array) -> list[Array]:
    return [where(x > 0, x * whole, flow) for flow, x in zip(flows, shares, strict=True)]


def least_whole(flows: Sequence[Number], shares: Sequence[Number]) -> Array:
    """The least outflow with which each outlet has at least its flow."""
    pairs = zip(flows, shares, strict=True)
    return reduce(at_least, (per(*pair, 0) for pair in pairs), whole_outflow(flows, shares))


def most_whole(flows: Sequence[Number], shares: Sequence[Number]) -> Array:
    """The most with which none has more."""
    of_rest, pairs = (
        per(_unshared(flows, shares), 1 - sum(shares), UNLIMITED),
        zip(flows, shares, strict=True),
    )
    return reduce(at_most, (per(*pair, UNLIMITED) for pair in pairs), of_rest)


def total_limits(
    limits: Sequence[Span], duties: Sequence[Duty], shares: Sequence[Number] = ()
) -> Span:
    """The least and the most that the outlets can let out together."""
    leasts, mosts = zip(*limits, strict=True)
    least, most = sum(leasts[1:], leasts[0]), sum(mosts[1:], mosts[0])
    needed = least
    for duty in duties:
        needed = at_least(needed, least + duty.wanted.least - _brought(duty, leasts))
    if shares:
        needed, most = at_least(needed, least_whole(leasts, shares)), most_whole(mosts, shares)
    return Span(at_most(needed, most), most)


def share(
    total: Span,
    limits: Sequence[Span],
    duties: Sequence[Duty],
    controls: Sequence[Array],
    mode: Mode,
) -> tuple[list[Array], list[Span]]:
    """Each outlet's flow, and the window that it was placed in. Their sum is within `total`."""
    flows: list[Array] = []
    windows = []
    for k, (own, control) in enumerate(zip(limits, controls, strict=True)):
        # Every outlet's flow if those still to come take their least, and their most.
        leasts: list[Numbers] = [*flows, *(one.least for one in limits[k:])]
        mosts: list[Numbers] = [*flows, *(one.most for one in limits[k:])]
        least = total.least - sum(mosts[:k] + mosts[k + 1 :])
        most = available = total.most - sum(leasts[:k] + leasts[k + 1 :])
        for duty in duties:
            own_share = duty.shares.get(k, 0.0)
            if k in duty.shares:
                lacking = duty.wanted.least - _brought(duty, mosts, k)
                room = duty.wanted.most - _brought(duty, leasts, k)
                least = at_least(least, per(lacking, own_share, 0))
                most = at_most(most, per(room, own_share, UNLIMITED))
            # Leave the later outlets the water to do their part.
            if may(is_followed := any_holds(duty.members[k + 1 :])):
                lacking = duty.wanted.least - _brought(duty, leasts, k)
                spare = per(available - lacking, 1 - own_share, UNLIMITED)
                most = either(is_followed, at_most(most, spare), most)
        most = within(most, *own)
        windows.append(Span(within(least, own.least, most), most))
        flows.append(placed(control, windows[-1], mode))
    return flows, windows
