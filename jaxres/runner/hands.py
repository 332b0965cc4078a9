"""The answers that a search in stretches keeps in hand.

For one goal that is one answer. For several it is the best for each of some weighted sums, since a
weighted sum can be cut into stretches. Each round then draws its own weights.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.arrays import Costs, Key, Positions, Scalar
from jaxres.model.problem import fitness
from jaxres.model.stretches.cutting import Checked, Cutting
from jaxres.pytree import take
from jaxres.search.dominance import directions, extent, is_feasible

_SUMS_A_GOAL = 8
_TIE = 1e-3  # what a goal without weight still counts for
_MARGIN = 0.15  # drawn weights up to this count as none, so that the front's ends get their turns
_VARIETY = 0.15  # by which share a search's weights may differ from its round's


class Hand(NamedTuple):
    kept: Checked  # with a first axis of answers
    was_refused: Scalar  # the latest round's result was worse


def ranked(cost: Array, violation: Array, weight: Array | None) -> Costs:
    """One number to minimise. With weights, a cost has a last axis of goals."""
    return fitness(cost if weight is None else (cost * weight).sum(-1), violation)


def first_hand(cutting: Cutting, position: Positions, cost: Array) -> Hand:
    """From a first population, and its fitness."""
    best = jnp.argmin(cost)[None]
    if cost.ndim > 1:
        sums = (cost * _own_weights(cost, is_feasible(cost))[:, None]).sum(-1)
        best = jnp.argmin(jnp.where(is_feasible(cost), sums, cost[:, 0]), axis=1)
    return Hand(jax.vmap(cutting.hold)(position[best]), jnp.bool_(False))


def _own_weights(cost: Array, counted: Array) -> Array:
    """[answer, goal], on the scale of the `counted` costs."""
    goals = cost.shape[1]
    shares = np.asarray(directions(goals, _SUMS_A_GOAL * goals) + _TIE, cost.dtype)
    return jnp.asarray(shares) / extent(cost, counted)[1]


def chosen(key: Key, hand: Hand) -> tuple[Checked, Array | None]:
    """The answer that a round works on, and the weights that it works by."""
    cost, violation = hand.kept.cost, hand.kept.violation
    if cost.ndim == 1:
        return take(hand.kept, 0), None
    drawn = -jnp.log1p(-jax.random.uniform(key, cost.shape[1:], cost.dtype))
    shares = jnp.maximum(drawn / drawn.sum() - _MARGIN, 0)
    weight = (shares / shares.sum() + _TIE) / extent(cost, violation == 0)[1]
    return take(hand.kept, jnp.argmin(ranked(cost, violation, weight))), weight


def varied(key: Key, weight: Array | None, searches: int) -> Array | None:
    """[search, goal]. Under one set of weights, all would leap together across a straight front."""
    if weight is None:
        return None
    offset = jax.random.uniform(key, (searches, len(weight)), weight.dtype, -_VARIETY, _VARIETY)
    return weight * (1 + offset)


def offered(hand: Hand, new: Checked, old: Checked, weight: Array | None) -> Hand:
    """With `new`, which a round made of `old`, in the place of each answer that is no better."""
    kept = hand.kept
    own = None if weight is None else _own_weights(kept.cost, kept.violation == 0)
    is_taken = ranked(new.cost, new.violation, own) <= ranked(kept.cost, kept.violation, own)

    def either(new: Array, kept: Array) -> Array:
        return jnp.where(is_taken.reshape(-1, *[1] * new.ndim), new, kept)

    is_worse = ranked(new.cost, new.violation, weight) > ranked(old.cost, old.violation, weight)
    return Hand(jax.tree.map(either, new, kept), is_worse)
