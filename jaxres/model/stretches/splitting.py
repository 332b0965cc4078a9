"""Split a schedule into stretches, score them, and join them again."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxres.arrays import Costs, Point, Positions, Scalar, Schedules
from jaxres.errors import InputError
from jaxres.model.decoding.windows import Mode, Span
from jaxres.model.network.system import System, reciprocal
from jaxres.model.physics import Flows
from jaxres.model.select import within
from jaxres.model.state import State
from jaxres.model.stepping.by_node import Simulation
from jaxres.model.stepping.preparing import ReadySystem
from jaxres.model.stretches import cuts
from jaxres.model.stretches.allowances import Allowances, allowances, pooled
from jaxres.model.stretches.cutting import Checked, Cut, Layout
from jaxres.model.stretches.excerpts import Excerpt, excerpt, over
from jaxres.model.stretches.moves import Moves, moved, moves_in
from jaxres.pytree import cast, take

# A search does best with about this many variables, in stretches within these lengths.
_VARIABLES, _LENGTHS = 36, (8, 24)
_MOST_STRETCHES = 512  # a coarse round's balance grows as their square

Score = Callable[[ReadySystem, Schedules, Mode], tuple[Simulation, Array, Costs]]


def layout_of(system: System, length: int | None) -> Layout:
    river, periods = system.river, system.shape[1]
    if not river.choices:
        raise InputError("there is no reservoir or link whose flow a search could choose")
    slowest = max(
        [*cuts.pinned_periods(river, system.ramped), *(one.longest for one in river.slow_reaches)]
    )
    if length is None:
        length = int(np.clip(_VARIABLES // len(river.choices), *_LENGTHS))
        length = max(length, 3 * slowest + 2, periods // _MOST_STRETCHES)
    if length >= periods:
        length = periods
    elif length < slowest + 2:
        raise InputError(
            f"water takes up to {slowest} periods on its way, so a stretch needs at least "
            f"{slowest + 2} periods, not {length}"
        )
    return Layout(periods, length, len(river.choices) * length)


class Stretch(NamedTuple):
    excerpt: Excerpt
    changes: dict[str, Any]  # to its system, by place
    allowances: Allowances
    release: Schedules  # in hand
    moves: Moves
    start: State
    end: State
    is_last: Scalar  # of the record, whose own final limits then hold
    is_strict: Scalar


class Trial(NamedTuple):
    """Each has a last axis of candidates."""

    release: Schedules  # as wanted; the windows have the last word
    start: Array  # storages
    end: Array
    paces: dict[str, Any]  # changes to the system


class Record(NamedTuple):
    """A reservoir problem's `Cutting`. An answer is one schedule's `Flows`."""

    layout: Layout
    ready: ReadySystem
    score: Score

    def hold(self, point: Point) -> Checked:
        return self._checked(point.reshape(self.ready.system.shape), "fraction")

    def join(self, answer: Flows, first: Scalar, pieces: Array) -> Checked:
        """A lake may now start a stretch fuller than that stretch knew, so windows apply afresh."""
        joined = pieces.swapaxes(0, 1).reshape(len(answer.release), -1)
        release = lax.dynamic_update_slice_in_dim(answer.release, joined, first, axis=1)
        return self._checked(release, "repair")

    def _checked(self, control: Schedules, mode: Mode) -> Checked:
        simulation, cost, violation = self.score(self.ready, control[..., None], mode)
        flows, (least, most) = take((simulation.flows, simulation.window), np.s_[..., 0])
        point = within((flows.release - least) * reciprocal(most - least), 0, 1)
        answer = flows._replace(power=None, energy=None)
        return Checked(answer, point.ravel(), cost[0], violation[0])

    def split(self, answer: Flows, cut: Cut) -> Stretch:
        system, length = cast(self.ready.system, answer.release.dtype), self.layout.length
        periods, is_last = cut.first + jnp.arange(length), cut.first + length == self.layout.periods
        start, end = (cuts.state_at(system, answer, at) for at in (cut.first, cut.first + length))
        release = answer.release[:, periods]
        part = excerpt(self.ready, periods)
        changes = cuts.from_state(system.replace(**part.system), start, release, cut, is_last)
        own = allowances(
            system, system.replace(**part.system | changes), answer.release, cut, periods
        )
        moves = moves_in(self.ready.basin, system, answer, cut, length)
        return Stretch(part, changes, own, release, moves, start, end, is_last, cut.is_strict)

    def trial(self, stretch: Stretch, points: Positions) -> Trial:
        change, lifts = moved(over(self.ready, stretch.excerpt), stretch.moves, points)
        start, end = stretch.start.storage[:, None], stretch.end.storage[:, None]
        wanted = stretch.release[..., None] + change
        paces = pooled(stretch.allowances, wanted)
        return Trial(wanted, start + lifts[:, 0], end + lifts[:, 1], paces)

    def evaluate(self, stretch: Stretch, trial: Trial) -> tuple[Array, Costs]:
        return self._tried(stretch, trial)[1:]

    def piece(self, stretch: Stretch, trial: Trial, is_changed: Scalar) -> Array:
        tried = self._tried(stretch, trial)[0].flows.release[..., 0]
        return jnp.where(is_changed, tried, stretch.release)

    def _tried(self, stretch: Stretch, trial: Trial) -> tuple[Simulation, Array, Costs]:
        final = _final_limits(self.ready.system.replace(**stretch.excerpt.system), stretch, trial)
        ends = {"initial": trial.start, "final_min": final.least, "final_max": final.most}
        ready = over(self.ready, stretch.excerpt, **stretch.changes, **trial.paces, **ends)
        system = ready.system
        # The end is judged below, with all that crosses the cut.
        anything = jnp.full_like(system.final_max, jnp.inf)
        ready = ready.replace(system=system.replace(final_min=-anything, final_max=anything))
        simulation, cost, violation = self.score(ready, trial.release, "repair")
        at_end = (stretch.end, stretch.is_last, stretch.is_strict)
        return simulation, cost, violation + cuts.missed(system, simulation, final, *at_end)


def _final_limits(system: System, stretch: Stretch, trial: Trial) -> Span:
    """A lake that can spill may end fuller, since it can be rid of the surplus later."""
    most = cuts.just_above(system, trial.end)
    if system.spills is not None:
        most = jnp.where((system.spills[:, None] > 0) & ~stretch.is_strict, jnp.inf, most)
    return Span(
        jnp.where(stretch.is_last, system.final_min[:, None], trial.end),
        jnp.where(stretch.is_last, system.final_max[:, None], most),
    )
