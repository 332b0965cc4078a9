"""`solve` on networks, against an independent program and cases worked by hand."""

import warnings

import numpy as np
import pytest
import random_networks
import reference
from examples import EXAMPLES, lake, link, network

import jaxres
from jaxres.solvers.feasibility import diagnose


@pytest.mark.parametrize("seed", range(6))
def test_linear_networks_equal_an_independent_program(seed):
    mapping = random_networks.linear(seed)
    solution = jaxres.solve(mapping)
    assert solution.optimal
    assert solution.objective == pytest.approx(reference.most_benefit(mapping), rel=1e-8)


def test_two_days_of_pumped_storage_by_hand():
    # Each night fills the upper lake at 20, and each evening's four hours at 120 empty it. A day
    # at 50 pays for neither, as only 0.9 × 0.85 of the energy comes back.
    made, pumped = 4 * 88.29, 1.44e6 * 9.81 * 100 / 0.85 / 3.6e3 / 1e3
    solution = jaxres.solve(EXAMPLES / "pumped-storage.toml")
    assert solution.optimal and solution.objective == pytest.approx(2 * (120 * made - 20 * pumped))
    energy = solution.energy.groupby(np.arange(48) % 24).sum() / 2
    np.testing.assert_allclose(energy["upper"], [0] * 17 + [88.29] * 4 + [0] * 3, atol=1e-6)
    assert (
        energy["lift"][:6].sum() == pytest.approx(-pumped)
        and solution.power["lift"].min() >= -80 - 1e-6
    )


def in_place(name, folder, tmp_path):
    text = (EXAMPLES / f"{name}.toml").read_text().replace('file = "', f'file = "{folder}/')
    (tmp_path / "problem.toml").write_text(text)
    return jaxres.load(tmp_path / "problem.toml")


def test_the_real_waitaki(shared, tmp_path):
    solution = jaxres.solve(in_place("waitaki", shared / "new-zealand", tmp_path))
    assert solution.optimal and solution.objective == pytest.approx(81_656_534.6, abs=0.1)


@pytest.mark.parametrize(("name", "places"), [("new-zealand", 41), ("colorado", 9)])
def test_the_other_examples_load(shared, tmp_path, name, places):
    assert len(in_place(name, shared / name, tmp_path).names) == places


def two_days(objective, **keys):
    """17.28 MCM makes 100 MW for a day, at the plant's capacity."""
    plant = {"capacity_mw": 100, "mw_per_m3s": 0.5}
    dam = lake(**{"most": 30, "initial": 17.28, "plant": plant, "spill": False, **keys})
    return network(2, objective, [dam], link=[link("town", "lake", demand=8.64)], step="day")


def test_firm_power_and_limits_on_terms_by_hand():
    assert jaxres.solve(two_days("firm-power")).objective == pytest.approx(50)
    for exponent, limit, energy in ((1, 0.5, 600), (2, 0.5, 1200), (2, 0, 0), (3, 0.25, 1200)):
        terms = [{"kind": "energy"}, {"kind": "shortage", "exponent": exponent, "limit": limit}]
        solution = jaxres.solve(two_days(terms))
        assert solution.feasible and solution.terms["energy"] == pytest.approx(energy, abs=0.01)
        assert solution.optimal


def test_a_limit_out_of_reach_is_named():
    problem = two_days([{"kind": "shortage"}, {"kind": "energy", "name": "sold", "limit": 3000}])
    fault = "objective 'sold': its limit is 3000, and no schedule does better than 2400"
    assert jaxres.solve(problem).violation == fault
    kept = jaxres.simulate(problem, {"lake": [0, 0], "town": [0, 0]})
    assert not kept.feasible and kept.violation == "objective 'sold' is 0, past its limit of 3000"


def test_a_plant_cannot_pass_water_for_nothing_at_a_negative_price():
    # 8.64 MCM must leave on the first day, and the town takes it without making power.
    flood = {"inflow": [21.36, 0], "release": {"max": 17.28}}
    solution = jaxres.solve(two_days({"kind": "revenue", "price": [-10, 40]}, **flood))
    assert solution.optimal and solution.objective == pytest.approx(2400 * 40)
    assert solution.flow["town"].iloc[0] == pytest.approx(8.64)
    flood["inflow"] = [30, 0]  # and now the turbines must take as much again
    solution = jaxres.solve(two_days({"kind": "revenue", "price": [-10, 40]}, **flood))
    assert solution.optimal and solution.objective == pytest.approx(2400 * 40 - 1200 * 10)


def test_a_minimum_power_pool_is_kept_where_that_pays():
    # The mean storage may fall to 12: so from 17.28 to 6.72 on the dear day, and no further.
    plant = {"capacity_mw": 100, "mw_per_m3s": 0.5, "min_level": 112}
    keys = {"plant": plant, "level": {"polynomial": [100, 1]}}
    solution = jaxres.solve(two_days({"kind": "revenue", "price": [10, 40]}, **keys))
    assert solution.objective == pytest.approx(40 * 2400 * 10.56 / 17.28)


def test_what_the_program_spills_is_released_if_that_does_as_well():
    station = lake("plant", 0, 0, plant={"capacity_mw": 45, "efficiency": 1, "head_m": 27.5})
    dam = lake(most=1000, initial=500, to="plant", inflow=50, storage={"final_min": 500})
    solution = jaxres.solve(network(4, "energy", [dam, station], step="week"), method="exact")
    assert solution.optimal and solution.objective == pytest.approx(14_987.5)


def curved():
    upper = lake("upper", to="lower", inflow=[9, 20, 4, 3], level={"polynomial": [100, 0.3, -1e-3]})
    upper |= {"plant": {"capacity_mw": 150, "tailwater_m": 30}, "release": {"max": 12}}
    lower = lake("lower", level={"polynomial": [20, 0.1]}, release={"min": 2}, spill=False)
    links = [
        link("town", "upper", demand=6),
        link("lift", "lower", "upper", pump={"capacity_mw": 90}),
    ]
    objective = [
        {"kind": "shortage"},
        {"kind": "revenue", "price": [5, 30, 8, 50], "weight": 1e-5},
        {"kind": "target", "quantity": "level", "of": "upper", "at_least": 112, "weight": 300},
    ]
    return network(4, objective, [upper | {"spill": False}, lower], link=links, step="day")


def test_successive_programs_match_ipopt_and_a_search_on_a_curved_network():
    problem = curved()
    ours, theirs = jaxres.solve(problem), jaxres.solve(problem, method="ipopt")
    searched = jaxres.compare(problem, "de", runs=2, evaluations=100_000, progress=False).best()
    assert ours.feasible and ours.method == "successive programs" and ours.flow["lift"].sum() > 1
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-6)
    assert ours.objective - 1e-6 <= searched.objective < ours.objective + 0.01
    with pytest.raises(jaxres.InputError, match="the corridor needs a tree"):
        jaxres.solve(problem, method="corridor")


def test_the_corridor_takes_prices_targets_and_junctions():
    dam = lake(to="weir", inflow=[9, 20, 4, 3], level={"polynomial": [100, 0.3]}, spill=False)
    dam |= {
        "plant": {"capacity_mw": 150, "tailwater_m": 30},
        "storage": {"max": 100, "initial": 50, "final_value": 4000},
    }
    objective = [
        {"kind": "revenue", "price": [5, 30, 8, 50], "weight": 1e-5},
        {"kind": "target", "quantity": "flow", "of": "weir", "at_least": 6},
    ]
    problem = network(4, objective, [dam], [{"name": "weir", "inflow": 1}], step="day")
    ours = jaxres.solve(problem, method="corridor")
    assert "corridor" in ours.method
    assert ours.objective == pytest.approx(
        jaxres.solve(problem, method="ipopt").objective, rel=1e-6
    )


DRY = lake(to="weir", initial=10)
FAULTS = {
    "junction 'weir', period 3: release.min is missed by 2": (
        [DRY],
        [{"name": "weir", "release": {"min": 4}}],
        [],
    ),
    "link 'town', period 3: flow.min is missed by 2": (
        [DRY],
        [{"name": "weir"}],
        [link("town", "weir", flow={"min": 4})],
    ),
    "junction 'weir', period 2: release.max is missed by 3": (
        [DRY],
        [{"name": "weir", "inflow": [0, 9, 0], "release": {"max": 6}}],
        [],
    ),
    "reservoir 'weir', period 3: release.min is missed by 2": (
        [DRY, lake("weir", 0, 0, release={"min": 4})],
        [],
        [],
    ),
    "reservoir 'lake', period 3: storage.final_min is missed by 5": (
        [lake(initial=10, storage={"final_min": 15})],
        [],
        [link("town", "lake")],
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_an_infeasible_network_names_the_limit_that_was_written(fault):
    reservoirs, *rest = FAULTS[fault]
    problem = network(3, "benefit", [reservoirs[0] | {"benefit": 1}, *reservoirs[1:]], *rest)
    assert diagnose(problem) == f"{fault} MCM"


@pytest.mark.parametrize(
    "dams",
    [
        [lake("upper", 1000, 900, to="town", demand=2), lake("town", 20, 0, demand=30)],
        [lake(initial=100, inflow=[0, 0, 0, 200], demand=10)],
    ],
    ids=["a town below", "a flood"],
)
def test_supply_warns_of_water_that_has_to_pass_and_shortage_does_not_charge_it(dams):
    dams = [dam | {"spill": False} for dam in dams]
    with pytest.warns(UserWarning, match='supply charges .* pass down .* kind = "shortage"'):
        assert jaxres.solve(network(4, "supply", dams)).objective > 1
    with warnings.catch_warnings(action="error"):
        assert jaxres.solve(network(4, "shortage", dams)).objective == pytest.approx(0, abs=1e-12)
