"""How freely each flow of a schedule can change.

A good schedule holds most flows at a corner: a limit, a demand, or all that a plant can use. A
change there costs at once, so a search that spread water evenly would find every step uphill.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres.arrays import Series, present
from jaxres.model import physics, power
from jaxres.model.network.basin import Basin
from jaxres.model.network.place import Place
from jaxres.model.network.system import System, reciprocal
from jaxres.model.physics import Flows
from jaxres.model.select import at_least, at_most, is_limit, within
from jaxres.model.sweeps import Rows, Visit, fold

_SPREAD = 0.01  # of a lake's capacity, over which the slope of its area is taken


def play_of(basin: Basin, system: System, flows: Flows) -> Series:
    """How far each flow is from its nearest corner, or from those of the junctions below it."""
    river, own = system.river, _own_play(system, flows)
    outlets = [n for node in reversed(river.order) for n in (*river.free_links(node), node)]
    into_junctions = [n for n in outlets if river.downstream[n] in river.junctions]

    def held(play: Rows[Array], n: Visit[int]) -> Rows[Array]:
        below = play.total(basin.destination(n), river.outlets, jnp.zeros_like(own[0]))
        return play.put([(n, at_most(play[n], below))])

    play = Rows[Array](keys=tuple(river.places), values=own if basin.is_scanned else list(own))
    return fold(held, play, into_junctions, basin.is_scanned).whole(river.places)


def _own_play(system: System, flows: Flows) -> Array:
    flow, places = flows.release, system.over_periods()
    corners = [] if system.demand is None else [system.demand]
    if system.plant is not None:
        at_capacity = jax.vmap(power.at_capacity)(system, present(flows.head))
        turbines = power.turbine_limit(places)
        corners.append(at_capacity if turbines is None else at_most(at_capacity, turbines))
    play = at_least(at_most(flow - system.release_min, system.release_max - flow), 0)
    if places.share is not None:
        play = jnp.where(places.share > 0, 0, play)
    for corner in corners:
        play = jnp.where(corner > 0, at_most(play, jnp.abs(flow - corner)), play)
    if system.ramp is not None:  # such flows move best together, and by no more than their ramp
        slowest = at_most(system.ramp.up, system.ramp.down)
        play = jnp.where(is_limit(slowest), at_most(play.mean(1, keepdims=True), slowest), play)
    return play


def evaporated_share(system: System, flows: Flows) -> Array:
    """[lake, period]: how much of a little more water in the lake the period would lose."""
    lakes = np.array(system.river.reservoirs, int)
    if not system.loss_varies:
        return jnp.zeros_like(flows.storage[lakes])

    def slope(place: Place, storage: Array) -> Array:
        step = _SPREAD * place.capacity
        less, more = (physics.loss(place, at, at) for at in (storage - step, storage + step))
        return within((more - less) * reciprocal(2 * step), -0.5, 0.5)

    return jax.vmap(slope)(system, flows.storage)[lakes]
