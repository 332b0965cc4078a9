"""By how much a schedule breaks each limit."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxres.model import physics
from jaxres.model.physics import Flows
from jaxres.model.system import System
from jaxres.pytree import cast

# Named by their keys in a problem file.
LIMITS = ("storage.min", "storage.max", "release.min", "release.max", "storage.final")


def tolerance(system: System) -> float:
    """The largest breach that counts as rounding: 1e-6, unless float64 cannot resolve that."""
    return max(1e-6, 1e-12 * system.volume_scale)


def period_breaches(dam: System, start: Array, flows: Flows) -> tuple[Array, ...]:
    """The first four LIMITS in one period; negative where there is room to spare."""
    least, most = physics.release_limits(dam, start)
    return (
        dam.storage_min - flows.storage - flows.drawdown,
        flows.storage - dam.storage_max,
        least - flows.release,
        flows.release - most,
    )


def final_breach(dam: System, storage: Array) -> Array:
    return jnp.maximum(dam.final_min - storage, storage - dam.final_max)


def starts(system: System, flows: Flows) -> Array:
    """Storage at the start of each period."""
    return jnp.concatenate([system.initial[:, None], flows.storage[:, :-1]], axis=1)


def breaches(system: System, flows: Flows) -> Array:
    """One schedule's breaches, [limit, reservoir, period]; zero where a limit is kept."""
    system = cast(system, flows.release.dtype).summarised()
    periodic = jax.vmap(period_breaches)(system, starts(system, flows), flows)
    final = jnp.zeros_like(flows.storage).at[:, -1].set(final_breach(system, flows.storage[:, -1]))
    return jnp.maximum(jnp.stack([*periodic, final]), 0)
