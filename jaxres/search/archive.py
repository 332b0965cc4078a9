"""An ε-archive of fixed size (Laumanns, Thiele, Deb & Zitzler 2002).

Costs are cut into boxes. The archive keeps one point in each box that no other box dominates, and
the best point for each goal. The boxes grow and shrink so that it stays nearly full.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxres.arrays import ByMember, GoalCosts, Positions, Scalar
from jaxres.search.dominance import extent, is_feasible, no_better
from jaxres.search.population import best_first, is_behind, rows

_FILL = 0.8  # the share of the slots that it aims to use; the rest are for newcomers
_FINEST = 4  # boxes across a goal's span, for each slot
_TIE = 1e-8  # what the other goals count for, in choosing the best point for one


class Archive(NamedTuple):
    """With no feasible point, it holds the least violating one."""

    point: Positions
    cost: GoalCosts  # infinite in an empty slot
    boxes: Scalar  # across each goal's span

    @classmethod
    def of(cls, size: int, position: Positions, cost: GoalCosts) -> "Archive":
        point = jnp.broadcast_to(position[0], (size, position.shape[1]))
        empty = jnp.full((size, cost.shape[1]), jnp.inf, cost.dtype)
        return cls(point, empty, jnp.float32(size)).offered(position, cost)

    def offered(self, position: Positions, cost: GoalCosts) -> "Archive":
        size, goals = self.cost.shape
        pool = jnp.concatenate([self.cost, cost])
        is_held = jnp.concatenate([is_feasible(self.cost), jnp.zeros(len(cost), bool)])
        least, span = extent(pool, jnp.where(is_held.any(), is_held, is_feasible(pool)))
        scaled = (pool - least[None]) / span[None]
        is_end = _ends(pool, scaled)
        stays = is_end | (is_feasible(pool) & ~_is_covered(scaled * self.boxes))

        # Newcomers take the free slots, the ends first. Any that do not fit are lost.
        is_free, is_new = ~stays[:size], stays[size:]
        queue = best_first(2 - is_new.astype(jnp.int32) - is_end[size:])
        turn = jnp.cumsum(is_free, dtype=jnp.int32) - 1
        is_taken = (is_free & (turn < is_new.sum()))[:, None]
        newcomer = rows(queue, jnp.clip(turn, 0, len(queue) - 1))
        kept = jnp.where(is_free[:, None], jnp.inf, self.cost)

        # The number of boxes on a front goes as their fineness to the power of goals − 1.
        room = (_FILL * size / jnp.maximum(stays.sum(), 1)).astype(jnp.float32)
        boxes = self.boxes * jnp.minimum(room, 1.05) ** (1 / (goals - 1))
        return Archive(
            jnp.where(is_taken, rows(position, newcomer), self.point),
            jnp.where(is_taken, rows(cost, newcomer), kept),
            jnp.clip(boxes, 1, _FINEST * size),
        )


def _ends(cost: GoalCosts, scaled: GoalCosts) -> ByMember:
    """The best member for each goal. Boxes alone would wear the front's ends away."""
    score = jnp.where(is_feasible(cost)[:, None], scaled + _TIE * scaled.sum(1)[:, None], cost)
    return (jnp.arange(len(cost))[:, None] == jnp.argmin(score, 0)[None]).any(1)


def _is_covered(in_boxes: Array) -> ByMember:
    """Whether another member has a box that dominates its own, or lies lower in the same one."""
    in_boxes = jnp.minimum(in_boxes, 1e30).astype(jnp.float32)
    box = jnp.floor(in_boxes)
    order = box.sum(1) + (in_boxes - box).mean(1)
    return (no_better(box) & is_behind(order)).any(1)
