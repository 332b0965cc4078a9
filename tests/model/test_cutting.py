"""A schedule in stretches must cost, and break, just what it does whole."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import random_networks

import jaxres
from jaxres.model.stretches import cuts
from jaxres.model.stretches.cutting import STRETCH, Cut

LAKE = {"name": "lake", "storage": {"max": 20, "initial": 12}, "inflow": 3, "demand": 4}


def system_of(periods, lakes=(LAKE,), objective="shortage", **more):
    keys = {"time": {"periods": periods}, "objective": objective, "reservoir": list(lakes)}
    return jaxres.load(keys | more)


def network():
    """Delays, a pump, spillways, evaporation, prices, a target and values of final storage."""
    keys = random_networks.with_everything(19, nodes=5, links=3, periods=28)
    terms = [term for term in keys["objective"] if term["kind"] != "firm-power"]
    problem = jaxres.load(keys | {"objective": terms})
    assert problem.system.river.branches.pumps and problem.system.river.slow_reaches
    return problem


def tree():
    """The upper lake evaporates below its minimum, and its water takes two periods to arrive."""
    inflow = np.resize([9.0, 7, 0, 0, 0, 0, 0, 0, 0, 0, 0], 28)
    upper = {"name": "upper", "to": "lake", "delay": 2, "inflow": inflow, "evaporation": 1}
    upper |= {"storage": {"min": 6, "max": 12, "initial": 8}, "demand": np.arange(28) / 9}
    return system_of(28, [upper, LAKE | {"storage": {"max": 20, "initial": 12, "final_min": 9}}])


@pytest.mark.parametrize("made", [network, tree])
def test_what_the_stretches_gain_is_what_the_joined_schedule_gains(made):
    problem, rng = made(), np.random.default_rng(0)
    layout, start = problem.layout(8), jaxres.solve(problem, progress=False)
    assert (layout.count, layout.slack) == (3, 4)
    # A little inside the windows, since almost any move from the optimum breaks a limit.
    held = problem.audit_point(0.9 * problem.encode(start.schedule.to_numpy().T) + 0.05)
    assert held.feasible and (held.drawn_down or made is network)
    each, stretch = partial(jax.vmap, axis_name=STRETCH), np.arange(3, dtype=np.int32)

    @jax.jit
    def tried(flows, first, spanned, points):
        cutting, keys = problem.cutting(layout), jax.random.key(first)[None].repeat(3)
        parts = Cut(
            first + 8 * stretch,
            stretch % spanned,
            stretch * 0 + spanned,
            stretch < 3,
            stretch / 3,
            keys,
        )
        stretches = each(partial(cutting.split, flows))(parts)
        trials = each(cutting.trial)(stretches, points[None].repeat(3, 0))
        pieces = jax.vmap(lambda *own: cutting._tried(*own)[0].flows.release)(stretches, trials)
        return *jax.vmap(cutting.evaluate)(stretches, trials), pieces

    for first, spanned in [(0, 1), (3, 1), (4, 1), (1, 3), (4, 3)]:
        is_moved = rng.random((64, layout.dimension)) < 0.3 * rng.random((64, 1)) ** 2
        points = 0.5 + is_moved * rng.uniform(-0.05, 0.05, is_moved.shape)
        points[0] = 0.5
        given = (held.flows, jnp.int32(first), jnp.int32(spanned), points)
        cost, violation, pieces = map(np.asarray, tried(*given))
        gains, feasible = cost.sum(0) - cost[:, 0].sum(), np.flatnonzero(~violation.any(0))
        assert feasible[0] == 0 and np.abs(gains[feasible]).max() > 1e-4
        for k in feasible[:12]:
            release = np.array(held.flows.release)
            release[:, first : first + 24] = np.concatenate(pieces[..., k], axis=1)
            joined = problem.audit(release)
            assert joined.feasible
            assert joined.objective - held.objective == pytest.approx(gains[k], abs=1e-8)


def test_the_state_at_a_cut_holds_the_water_on_its_way():
    upper = LAKE | {"name": "upper", "to": "lake", "delay": 2, "consumed": 0.5}
    system = system_of(4, [upper, LAKE]).system
    flows = jaxres.model.simulate(system, [[2.0, 4, 6, 8], [1, 1, 1, 1]])
    after_one, after_three = (cuts.state_at(system, flows, jnp.int32(cut)) for cut in (1, 3))
    assert after_one.storage.tolist() == [13, 14] and after_three.storage.tolist() == [9, 19]
    assert [x.travelling.values[0].tolist() for x in (after_one, after_three)] == [[0, 1], [2, 3]]


def test_a_junction_before_a_delay_pins_the_flows_that_decide_its_release():
    upper = LAKE | {"name": "upper", "to": "weir", "delay": 1}
    weir, town = {"name": "weir", "to": "lake", "delay": 2}, {"name": "town", "from": "weir"}
    problem = system_of(60, [upper, LAKE], junction=[weir], link=[town])
    pinned = dict(zip(problem.names, cuts.pinned_periods(problem.system.river), strict=True))
    assert pinned == {"upper": 3, "lake": 0, "weir": 2, "town": 2}
    with pytest.raises(jaxres.InputError, match="needs at least 5 periods, not 4"):
        problem.layout(4)


@pytest.mark.parametrize(
    ("periods", "length", "count", "slack"), [(480, 24, 19, 24), (30, 24, 1, 6), (5, 5, 1, 0)]
)
def test_the_cuts_can_always_shift_unless_one_stretch_is_the_record(periods, length, count, slack):
    layout = system_of(periods).layout(None)
    assert (layout.length, layout.count, layout.slack) == (length, count, slack)


def test_a_lake_that_releases_what_it_spilled_sends_no_more_down():
    upper = {"name": "upper", "to": "lake", "inflow": 5, "storage": {"max": 4, "initial": 4}}
    problem = system_of(8, [upper, LAKE | {"inflow": 0, "demand": 7}])
    held = problem.audit(np.array([[1.0] * 8, [5.0] * 8]))
    cutting, one = problem.cutting(problem.layout(8)), jnp.ones(1, jnp.int32)
    points = jnp.array([[0.7] * 8 + [0.5] * 8])

    def tried(cut):
        return cutting.trial(cutting.split(jax.tree.map(jnp.asarray, held.flows), cut), points)

    parts = Cut(0 * one, 0 * one, one, one > 0, 1.0 * one, jax.random.key(0)[None])
    trial = jax.jit(jax.vmap(tried, axis_name=STRETCH))(parts)
    assert trial.release[0, 0].sum() > 9
    assert trial.release[0, 1].sum() + trial.end[0, 1, 0] == pytest.approx(40 + 12)
