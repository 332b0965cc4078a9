"""The keys for networks, levels and sums, and the mistakes that can be made with them."""

import numpy as np
import pytest
from examples import lake, link, network, one_dam

import jaxres

FEET = {"storage": [0, 40, 100], "values": [1000, 1100, 1150], "unit": "ft"}


def test_a_level_may_stand_wherever_a_storage_does():
    storage = {
        "min": {"level": "1050 ft"},
        "max": {"level": [1150, 1125], "unit": "ft"},
        "initial": {"level": 335.28},
        "final_min": {"level": 1110, "unit": "ft"},
    }
    outlet = {"level": [1050, 1125], "level_unit": "ft", "values": [0, 30]}
    dam = {"name": "lake", "storage": storage, "level": FEET, "evaporation": "1 mm"}
    dam["area"] = {"level": [1000, 1150], "level_unit": "ft", "values": [1, 4]}
    target = {
        "kind": "target",
        "quantity": "storage",
        "of": "lake",
        "at_least": {"level": "1075 ft"},
    }
    problem = network(2, target, [dam], link=[link("canal", "lake", flow={"max": outlet})])
    system = problem.system
    np.testing.assert_allclose(
        [system.storage_min[0], system.storage_max[0]], [[20, 20], [100, 70]]
    )
    np.testing.assert_allclose([system.initial[0], system.final_min[0]], [40, 52])
    np.testing.assert_allclose(problem.objective.terms[0].at_least, 30)
    at = np.array([10, 20, 40, 70, 100.0])
    np.testing.assert_allclose(
        system.outlet_max.of_places(1).on_host(at), [0, 0, 20, 30, 30], atol=1e-9
    )
    np.testing.assert_allclose(system.area.of_places(0).on_host(at), [1.5, 2, 3, 3.5, 4])


def test_a_level_on_a_polynomial():
    level = {"polynomial": [100, 2, -0.01]}  # 136 m at 20, and again at 180 on the way down
    storage = {"max": {"level": 175}, "initial": {"level": 136}}
    system = one_dam(storage=storage, level=level).system
    np.testing.assert_allclose([system.initial[0], system.storage_max[0, 0]], [20, 50])


def test_a_list_of_series_is_their_sum_and_scale_multiplies_one(tmp_path):
    (tmp_path / "f.csv").write_text("a,b\n1,10\n2,20\n3,30\n")
    parts = [{"file": tmp_path / "f.csv", "column": name} for name in "ab"]
    inflow = [parts[0], parts[1] | {"scale": 0.5}, "1 m3/s", np.ones(3), 2]
    problem = one_dam(time={"step": "day"}, inflow=inflow)
    np.testing.assert_allclose(problem.system.inflow[0], np.array([6, 12, 18]) + 3.0864)
    assert [source["column"] for source in problem.labels.sources] == ["a", "b"]


PUMP = {"capacity_mw": 5, "head_m": 10}
PLANT = {"capacity_mw": 5, "head_m": 10}
A, B = lake("a", to="b", benefit=1), lake("b")
MISTAKES = {
    "the river has a loop: . → . → .\\. Only a link with a pump": {"link": [link("up", "b", "a")]},
    "the river has a loop": {"reservoir": [A, B | {"spill_to": "a"}]},
    "link 'x': to: unknown reservoir or junction 'c'": {
        "junction": [{"name": "j"}],
        "link": [link("x", "a", "c")],
    },
    "link 'y': from: unknown reservoir 'x'": {"link": [link("x", "a"), link("y", "x")]},
    "link 'x': from: this key is required": {"link": [{"name": "x"}]},
    "link 'x': it leads from 'a' straight back": {"link": [link("x", "a", "a", pump=PUMP)]},
    "reservoir 'b': to: unknown": {"reservoir": [A, B | {"to": "x"}], "link": [link("x", "a")]},
    "a reservoir and a link are named 'b'": {"link": [link("b", "a")]},
    "two junctions are named 'j'": {"junction": [{"name": "j"}, {"name": "j"}]},
    "junction 'j': unknown key 'storage'": {"junction": [lake("j")]},
    "spill = false allows none": {"reservoir": [A | {"spill_to": "b", "spill": False}, B]},
    "a link each": {"link": [link("x", "a", pump=PUMP, plant=PLANT)]},
    "pump: give head_m, or a level at both ends": {
        "link": [link("x", "b", "a", pump={"capacity_mw": 1})]
    },
    "at most its demand, and flow.min is above": {
        "link": [link("x", "a", demand=1, flow={"min": 2})]
    },
    "weight is on a shortage": {"link": [link("x", "a", weight=2)]},
    "flow.max is a curve, which needs a reservoir": {
        "junction": [{"name": "j"}],
        "link": [link("x", "j", flow={"max": {"polynomial": [1, 1]}})],
    },
    "give no efficiency": {
        "link": [link("x", "a", plant={"capacity_mw": 1, "mw_per_m3s": 1, "efficiency": 1})]
    },
    "min_level: a level needs the reservoir's level": {
        "link": [link("x", "a", plant=PLANT | {"min_level": 3})]
    },
    "storage.min: the level 1050 m is outside the level curve.* in metres": {
        "reservoir": [A, lake("b", level=FEET, storage={"min": {"level": 1050}})]
    },
    "the table runs from 1050 to 1100 m, and the lake from 304.8": {
        "reservoir": [A, B | {"level": FEET}],
        "link": [link("x", "b", flow={"max": {"level": [1050, 1100], "values": [0, 9]}})],
    },
    "or a list of series to add up": {"reservoir": [A, B | {"inflow": ["1 m3/s", "2 m3/s"]}]},
    "a depth and a volume": {
        "reservoir": [A, B | {"area": 1, "evaporation": [{"value": 1}, "1 mm"]}]
    },
    "needs a price": {"objective": "revenue", "link": [link("x", "a", plant=PLANT)]},
    "unknown benefit key 'price'": {"objective": {"kind": "benefit", "price": 1}},
    "of: unknown place 'c'": {"objective": {"kind": "benefit", "of": ["a", "c"]}},
    "of: benefit needs .* covers only 'b'": {"objective": {"kind": "benefit", "of": "b"}},
    "two terms are named 'n'": {"objective": [{"kind": "benefit", "name": "n"}] * 2},
    "quantity: this key is required": {"objective": {"kind": "target", "at_most": 1}},
    "at_least or at_most": {"objective": {"kind": "target", "quantity": "flow"}},
    "needs a reservoir with a level": {
        "objective": {"kind": "target", "quantity": "level", "at_most": 1}
    },
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    usual = {"objective": "benefit", "reservoir": [A, B]}
    with pytest.raises(jaxres.InputError, match=message):
        network(2, **usual | MISTAKES[message], step="day")


def test_a_curves_first_point_is_not_taken_for_a_heading(tmp_path):
    (tmp_path / "f.csv").write_text("storage,flow\nabout 0,0\n5,2\n10,3\n")
    curve = {"file": tmp_path / "f.csv", "storage": 1, "values": 2}
    with pytest.raises(jaxres.InputError, match="line 2 is neither headings nor a whole point"):
        one_dam(release={"max": curve})


def test_a_final_value_that_nothing_counts_is_pointed_out():
    with pytest.warns(UserWarning, match="final_value of 'lake' is not counted"):
        network(2, "shortage", [lake(demand=1, storage={"final_value": 3})])
