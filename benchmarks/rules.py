"""Operating rules in held-out years, beside stochastic dynamic programming and Pywr.

python benchmarks/rules.py [held_out] [networks] [auto] [speed] [pywr]

The records are read from $JAXRES_DATA.
"""

import os
import re
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from solving import cold, folsom

import jaxres
from jaxres import policies
from jaxres.report import to_markdown
from jaxres.rules.applying import find_period
from jaxres.rules.operation import record
from jaxres.rules.outline import Outline, cut


def stochastic_dp(train, test, classes=5, states=101):
    """The supply cost in `test` of a policy on month, storage and a Markov class of inflow."""
    years = train.system.inflow[0].reshape(-1, 12)
    cuts = np.quantile(years, np.arange(1, classes) / classes, axis=0)
    kind = (years[:, None] > cuts).sum(1)
    moves = np.full((12, classes, classes), 0.1)
    np.add.at(moves, (np.arange(kind.size - 1) % 12, kind.ravel()[:-1], kind.ravel()[1:]), 1)
    moves /= moves.sum(2, keepdims=True)
    grid = np.linspace(train.system.storage_min.min(), train.system.storage_max.max(), states)

    def options(system, t, storage, inflow, to_go):
        water = storage + inflow - (0 if system.loss_volume is None else system.loss_volume[0, t])
        demand, spare = system.demand[0, t], np.maximum(water - system.storage_min[0, t], 0)
        release = np.minimum(demand * np.linspace(0, 1, 101), spare)
        end = np.clip(water - release, 0, system.storage_max[0, t])
        cost = ((demand - release) / system.demand.max()) ** 2
        return cost, end, cost + np.interp(end, grid, to_go)

    value = np.zeros((12, classes, states))
    for month in list(range(11, -1, -1)) * 30:
        to_go = moves[month] @ value[(month + 1) % 12]
        for k in range(classes):
            inflows = years[kind[:, month] == k, month]
            totals = options(train.system, month, grid[:, None], inflows[:, None, None], to_go[k])[
                2
            ]
            value[month, k] = totals.min(2).mean(0)
    storage, total = test.system.initial[0], 0
    for t, inflow in enumerate(test.system.inflow[0]):
        to_go = moves[t % 12, (inflow > cuts[:, t % 12]).sum()] @ value[(t + 1) % 12]
        cost, end, totals = options(test.system, t, storage, inflow, to_go)
        storage, total = end[totals.argmin()], total + cost[totals.argmin()]
    return total


def held_out():
    for name, problem, until in (
        ("Dez", jaxres.load("dez-supply-480"), 300),
        ("Folsom", folsom("month"), "1975-09-30"),
    ):
        fit, rows = partial(policies.fit_policy, problem, train_until=until, progress=False), {}
        for kind in (
            "hedging",
            "rule-curve",
            "linear",
            "rbf",
            "neural",
            "tiers",
            "predictive",
            "auto",
        ):
            test = fit(kind).scores.loc["test"]
            rows[kind] = test["objective"]
        for ensemble in ("bootstrap", "autoregressive"):
            rows[f"hedging, {ensemble}"] = fit("hedging", ensemble=ensemble, traces=20).scores[
                "objective"
            ]["test"]
        split = find_period(problem, until) + 1
        rows["stochastic DP"] = stochastic_dp(
            cut(problem, 0, split), cut(problem, split, problem.calendar.periods)
        )
        table = pd.Series(
            {"standard": test["standard"], **rows, "foresight": test["foresight"]}
        ).to_frame("cost")
        table["gap closed"] = (test["standard"] - table["cost"]) / (
            test["standard"] - test["foresight"]
        )
        print(to_markdown(table.round(3).rename_axis(name)), flush=True)


def example(name, records):
    text = (Path(__file__).parent.parent / "docs" / "examples" / f"{name}.toml").read_text()
    return text.replace(
        'file = "', f'file = "{Path(os.environ["JAXRES_DATA"]).resolve() / records}/'
    )


def networks(kinds=("hedging", "rule-curve", "rbf", "neural", "predictive")):
    """Whole commands, trained on the first 60% of each record."""
    colorado = re.sub(
        r"\[\[objective\]\] +#.*?1e-8", "", example("colorado", "colorado"), flags=re.S
    )
    # With the example's own demands the standard rule is optimal, so the upper basin takes more.
    colorado = colorado.replace("200, 100, 100] }", "200, 100, 100], scale = 1.25 }")
    for name, text, until in (
        ("Waitaki", example("waitaki", "new-zealand"), "2013-12-23"),
        ("Colorado", colorado, "1974-12-31"),
    ):
        rows = {}
        for kind in kinds:
            with tempfile.TemporaryDirectory() as folder:
                (path := Path(folder) / "problem.toml").write_text(text)
                flags = ("--kind", kind, "--train-until", until, "--out", f"{folder}/fit", "--json")
                seconds, _, found = cold("-m", "jaxres", "policy", str(path), *flags)
            test = found["test"]
            rows[kind] = [test["objective"], test["gap_closed"], len(found["misses"]), seconds]
        table = pd.DataFrame(rows, ["objective", "gap closed", "limits missed", "seconds"]).T
        print(f"standard {test['standard']:.8g}, foresight {test['foresight']:.8g}")
        print(to_markdown(table.rename_axis(name)), flush=True)


def auto():
    """Whole commands on the examples as they are."""
    for name, records, until in (
        ("waitaki", "new-zealand", "2013-12-23"),
        ("colorado", "colorado", "1974-12-31"),
    ):
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "problem.toml").write_text(example(name, records))
            flags = ("--kind", "auto", "--train-until", until, "--json")
            seconds, _, found = cold("-m", "jaxres", "policy", str(path), *flags)
        print(
            f"{name}: {found['kind']}, {found['test']['gap_closed']:.0%}, {seconds} s", flush=True
        )


def synthetic_dam():
    shares = np.array([1151, 1028, 569, 349, 225, 165, 136, 207, 360, 397, 568, 796])
    inflow = np.outer(np.random.default_rng(0).lognormal(-0.05, 0.3, 40), shares).ravel()
    dam = {"name": "a", "inflow": inflow, "demand": 480, "storage": {"max": 2500, "initial": 600}}
    time = {"periods": 480, "step": "month", "start": "2000-01-01"}
    return jaxres.load({"time": time, "objective": "supply", "reservoir": [dam], "synthetic": True})


def best_of_three(function):
    seconds = []
    for _ in range(3):
        began = time.perf_counter()
        result = jax.block_until_ready(function())
        seconds.append(time.perf_counter() - began)
    return min(seconds), result


def speed():
    problem = synthetic_dam()
    search = policies.rule_problem(problem, "hedging", policies.autoregressive(problem, 1000))
    points = np.random.default_rng(0).random((100, search.dimension))
    program = jax.jit(type(search).evaluate).lower(search, points).compile()
    seconds, megabytes = (
        best_of_three(lambda: program(search, points))[0],
        program.memory_analysis().temp_size_in_bytes / 2**20,
    )
    print(f"1,000 traces × 40 years × 100 candidates: {seconds:.2f} s, in {megabytes:.0f} MB")


def pywr():
    """One hedging rule on 1,000 traces. Pywr's periods are days here, so its flows are volumes."""
    from pywr import parameters
    from pywr.core import Catchment, Model, Output, Scenario, Storage
    from pywr.recorders import NumpyArrayNodeRecorder

    problem = synthetic_dam()
    traces = policies.autoregressive(problem, 1000).transpose(2, 1, 0).copy()
    rule = policies.standard_rule(problem, "hedging")
    trigger, floor = np.linspace(0.3, 0.7, 12), 0.4
    rule = rule.replace(parameters={"trigger": trigger[None], "floor": np.full((1, 12), floor)})
    follow = jax.jit(lambda *arguments: record(*arguments)[0].release[0])
    ours, release = best_of_three(
        lambda: follow(problem.system, problem.objective, Outline.of(problem), rule, traces)
    )

    model = Model(
        start="2000-01-01", end=pd.Timestamp("2000-01-01") + pd.Timedelta(days=479), timestep=1
    )
    inflow = parameters.ArrayIndexedScenarioParameter(
        model, Scenario(model, "trace", 1000), traces[:, 0]
    )
    dam = Storage(model, "dam", max_volume=2500, initial_volume=600, cost=-1)
    slope = np.tile(480 * (1 - floor) / trigger / (rule.span + rule.flow), 40)
    water = parameters.AggregatedParameter(
        model, [inflow, parameters.StorageParameter(model, dam)], "sum"
    )
    rising = parameters.AggregatedParameter(
        model, [water, parameters.ArrayIndexedParameter(model, slope)], "product"
    )
    wanted = parameters.MinParameter(
        model, parameters.OffsetParameter(model, rising, 480 * floor), 480
    )
    city = Output(model, "city", max_flow=wanted, cost=-10)
    Catchment(model, "river", flow=inflow).connect(dam)
    dam.connect(city)
    dam.connect(Output(model, "spill"))
    supplied = NumpyArrayNodeRecorder(model, city)
    theirs = best_of_three(model.run)[0]
    difference = np.abs(supplied.data - release).max()
    print(
        f"jaxres {ours:.4f} s, Pywr {theirs:.2f} s ({theirs / ours:.0f} times); "
        f"releases differ by at most {difference:.1e} MCM"
    )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for part in sys.argv[1:] or ("held_out", "networks", "auto", "speed", "pywr"):
        globals()[part]()
