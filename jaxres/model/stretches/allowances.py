"""A stretch ramps from the flow before it, and has a part of each licence."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxres.arrays import Numbers, OverTime, Schedules
from jaxres.model.network.paces import Licence, Memory
from jaxres.model.network.system import System, reciprocal
from jaxres.model.select import at_least, at_most
from jaxres.model.stretches.cutting import STRETCH, Cut
from jaxres.model.stretches.moves import is_alongside


class Allowances(NamedTuple):
    changes: dict[str, Any]  # to the stretch's system
    terms: tuple[Array, ...]  # for each licence, the number of the term that each period is in
    is_alongside: Array | None  # which stretches share those


def allowances(
    record: System, stretch: System, release: Schedules, cut: Cut, periods: Array
) -> Allowances:
    """Under the record's `release`."""
    if (memory := record.memory) is None:
        return Allowances({}, (), None)
    before = memory.release
    if before is not None:
        before = jnp.where(periods[0] > 0, release[:, periods[0] - 1], before)
    parts = [
        jax.vmap(_part_of, (0, 0, 0, None))(licence, used, release, periods)
        for licence, used in zip(record.licences or (), memory.used, strict=True)
    ]
    stretch = stretch.replace(licences=tuple(part for part, _ in parts) or None).looking_ahead()
    memory = Memory(release=before, used=tuple(0 * used for used in memory.used))
    changes = {"ramp": stretch.ramp, "licences": stretch.licences, "memory": memory}
    return Allowances(changes, tuple(term for _, term in parts), is_alongside(cut))


def _part_of(
    licence: Licence, used: Numbers, release: Array, periods: Array
) -> tuple[Licence, Array]:
    """What the stretch now uses in each term, and its periods' share of what no stretch does."""
    terms = jnp.cumsum(licence.renews > 0)
    term, none = terms[periods], jnp.zeros(len(terms) + 1, release.dtype)
    taken, count = none.at[0].set(used).at[terms].add(release), none.at[terms].add(1)
    is_alike = term[:, None] == term
    spare = (licence.most[periods] - taken[term]) * is_alike.sum(1) / count[term]
    most = at_least((is_alike * release[periods]).sum(1) + spare, 0)
    return Licence(most=most, renews=licence.renews[periods]), term


def pooled(own: Allowances, wanted: Schedules) -> dict[str, Any]:
    """The changes for each candidate, among the stretches of one search.

    They deal out their licences afresh, and each ramps from the flow that the one before it wants.
    """
    if own.is_alongside is None:
        return own.changes
    memory = own.changes["memory"]
    if memory.release is not None:
        previous = lax.axis_index(STRETCH) - 1
        follows = (previous >= 0) & own.is_alongside[previous]
        before = lax.all_gather(at_least(wanted[:, -1], 0), STRETCH)[previous]
        memory = memory.replace(release=jnp.where(follows, before, memory.release[:, None]))
    dealt = jax.vmap(_dealt, (0, 0, 0, None))
    licences = tuple(
        one.replace(most=dealt(one.most, term, at_least(wanted, 0), own.is_alongside))
        for one, term in zip(own.changes["licences"] or (), own.terms, strict=True)
    )
    return own.changes | {"licences": licences or None, "memory": memory}


def _dealt(most: Array, term: Array, wanted: OverTime, is_sharing: Array) -> OverTime:
    """Each gets what it wants of a term, as far as their parts go, and a share of the rest."""
    ends = jnp.array([0, -1])  # only its first and last terms can be another stretch's too
    is_in = term[ends][:, None] == term
    own_wants, own_parts = (is_in[..., None] * wanted).sum(1), most[ends][:, None]
    counted = term[ends].at[1].set(jnp.where(term[0] == term[-1], -1, term[-1]))
    terms, wants, parts = lax.all_gather((counted, own_wants, own_parts), STRETCH)
    is_same = (term[ends][:, None, None] == terms) & is_sharing[:, None]
    wants, parts = ((is_same[..., None] * x).sum((1, 2)) for x in (wants, parts))
    spare = at_least(parts - wants, 0) * (own_parts * reciprocal(parts))
    first, last = own_wants * at_most(parts * reciprocal(wants), 1) + spare
    return jnp.where(is_in[0, :, None], first, jnp.where(is_in[1, :, None], last, most[:, None]))
