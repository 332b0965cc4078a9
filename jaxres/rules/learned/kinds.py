"""The two kinds of rule that are a user's own network."""

from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxres.model.stepping.by_period import Decider
from jaxres.model.sweeps import Index
from jaxres.rules.kinds import Range, Rule, Seen
from jaxres.rules.learned.actions import ByAction
from jaxres.rules.learned.observations import Observer
from jaxres.rules.operation import decider
from jaxres.rules.today import Today
from jaxres.search.learning import Model


class Learned(Rule):
    """The network gives a multiple of each target."""

    kind = "learned"
    is_fitted = True

    model: Model

    @property
    def network(self) -> Any:
        """The user's own pytree, with the present weights."""
        return self.model.network

    @property
    def inputs(self) -> int:
        return 2 + 2 * self._reservoirs

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, or with another `network` for the same function."""
        if "network" in changes:
            changes["model"] = Model.of(changes.pop("network"), self.model.function)
        return super().replace(**changes)

    def release(self, n: Index, seen: Seen) -> Array:
        multiples = jax.vmap(self.model, 1, 1)(jnp.asarray(self._inputs(seen)))
        return seen.target * multiples[n]


class Agent(Learned):
    """The network gives an `Environment`'s actions, from its observations."""

    kind = "agent"

    observer: Observer

    @property
    def inputs(self) -> int:
        return self.observer.size

    @property
    def parameter_ranges(self) -> dict[str, Range]:
        return {}


@decider.register
def _by_action(rule: Agent, today: Today) -> Decider:
    return ByAction(today, jax.vmap(rule.model, 1, 1)(rule.observer(today)))


KINDS: dict[str, type[Learned]] = {kind.kind: kind for kind in (Learned, Agent)}
