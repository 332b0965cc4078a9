"""Outlooks and stress tests of Powell and Mead: whole commands, Pywr's rate, and GPU launches.

python benchmarks/futures.py [commands] [pywr] [replay] [on_a_card]

The records are read from $JAXRES_DATA. `on_a_card` needs the `deviceless` extra, but no GPU.
"""

import os
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from unittest.mock import patch

if "on_a_card" in sys.argv:
    os.environ["JAX_PLATFORMS"] = "cpu"  # or the plug-in looks for CUDA's libraries, and gives up

import deviceless
import jax
import launches
import numpy as np
import pandas as pd
from rules import example
from solving import cold

import jaxres
from jaxres import policies
from jaxres._jax import devices, options, platforms
from jaxres.futures import batch
from jaxres.pytree import take

GRID = {"inflow": np.linspace(0.6, 1.1, 11), "demand": np.linspace(0.9, 1.4, 11)}
TRACES = {"ensemble": "bootstrap", "traces": 100, "years": 50, "progress": False}
TODAY = {"powell": "3530 ft", "mead": "1060 ft"}


@contextmanager
def colorado():
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "colorado.toml").write_text(example("colorado", "colorado"))
        yield path


def commands():
    """Each with its report, and with nothing compiled before."""
    storage = [f"{lake}={level}" for lake, level in TODAY.items()]
    ahead = ["--date", "2027-01-01", "--periods", "24", "--ensemble", "autoregressive"]
    grid = ["--vary", "inflow=0.6:1.1:11", "--vary", "demand=0.9:1.4:11"]
    for name, *flags in (
        ["outlook", "standard", *ahead, "--storage", *storage],
        ["stress", "standard", *grid, "--ensemble=bootstrap", "--traces=100", "--years=50"],
        ["yield", "--of", "california"],
    ):
        with colorado() as path:
            flags += ["--out", str(path.parent / "out"), "--json"]
            seconds, megabytes, _ = cold("-m", "jaxres", name, str(path), *flags)
        print(f"{name}: {seconds:.1f} s, {megabytes:,.0f} MB", flush=True)


def in_pywr(problem, traces, grid):
    """The same places, tables, demands and limits. Its periods are days, so flows are volumes.

    Costs stand for the rule: users first, and then water is worth more in the emptier lake.
    """
    from pywr import core, nodes, parameters, recorders
    from pywr.parameters.control_curves import ControlCurveInterpolatedParameter

    system, names, periods = problem.system, problem.names, traces.shape[-1]
    start = pd.Timestamp("2000-01-01")
    model = core.Model(start=start, end=start + pd.Timedelta(days=periods - 1), timestep=1)
    scales = {
        key: parameters.ConstantScenarioParameter(model, core.Scenario(model, key, len(x)), x)
        for key, x in grid.items()
    }
    by_trace = core.Scenario(model, "trace", len(traces))

    def series(values):
        return parameters.ArrayIndexedParameter(model, np.array(values[:periods]))

    def times(*factors):
        return parameters.AggregatedParameter(model, list(factors), "product")

    def table(lake, curve):
        own = take(curve, names.index(lake.name))
        storages = np.linspace(-1, 1.01 * lake.max_volume, 200)
        return parameters.InterpolatedVolumeParameter(model, lake, storages, own.on_host(storages))

    at, outlets, users = {}, {}, {}
    for n in system.river.nodes:
        if n in system.river.junctions:
            at[n] = outlets[n] = core.Link(model, names[n])
        else:
            sizes = (system.storage_min[n, 0], system.storage_max[n, 0], system.initial[n])
            keys = dict(zip(("min_volume", "max_volume", "initial_volume"), sizes, strict=True))
            at[n] = lake = core.Storage(model, names[n], **keys)
            lake.cost = ControlCurveInterpolatedParameter(model, lake, [0.5], [-1.0, -2.0, -3.0])
            loss = times(table(lake, system.area), series(system.loss_depth[n]))
            lake.connect(core.Output(model, f"{names[n]} loss", max_flow=loss, cost=-1000))
            outlets[n] = core.Link(model, f"{names[n]} outlet")
            least = series(system.release_min[n])
            minimum = core.Link(model, f"{names[n]} minimum", max_flow=least, cost=-500)
            for way in (minimum, core.Link(model, f"{names[n]} further")):
                lake.connect(way)
                way.connect(outlets[n])
            level = table(lake, system.level)
            recorders.TotalHydroEnergyRecorder(model, outlets[n], water_elevation_parameter=level)
        if system.inflow[n].any():
            own = parameters.ArrayIndexedScenarioParameter(model, by_trace, traces[:, n].T.clip(0))
            core.Catchment(model, f"{names[n]} inflow", flow=times(own, scales["inflow"])).connect(
                at[n]
            )
    for n in system.river.nodes:
        below = system.downstream[n]
        outlets[n].connect(at[below] if below >= 0 else core.Output(model, "sea"))
    for n in system.river.links:
        demand, below = times(series(system.demand[n]), scales["demand"]), system.downstream[n]
        user = core.Link(model, names[n], max_flow=demand, cost=-100 * system.weight[n])
        at[system.river.source[n]].connect(user)
        user.connect(used := core.Output(model, f"{names[n]} use"))
        if below >= 0:
            user.connect(back := nodes.DelayNode(model, f"{names[n]} return", timesteps=1))
            back.connect(at[below])
            split = nodes.AggregatedNode(model, f"{names[n]} split", [used, back.output])
            split.factors = [system.consumed[n, 0], 1 - system.consumed[n, 0]]
        users[n] = recorders.TotalFlowNodeRecorder(model, user)
    return model, users


def seconds_of(job):
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def pywr():
    """Both warm, with one rule for all cells. Pywr takes four of the 121, as its rate is steady."""
    with colorado() as path:
        problem = jaxres.load(path)
    rule, few = policies.standard_rule(problem), {"inflow": [0.8, 1.0], "demand": [1.0, 1.2]}
    model, users = in_pywr(problem, policies.bootstrap(problem, 100, periods=600), few)
    model.setup()
    theirs = 400 / seconds_of(model.run)
    print(f"Pywr: {theirs:.1f} simulations a second")
    for traces in (100, 1000, 10_000):
        grid = GRID if traces < 10_000 else few
        job = partial(jaxres.stress, problem, rule, grid, **TRACES | {"traces": traces})
        simulations = job().figures["objective"].size * traces
        ours = simulations / seconds_of(job)
        print(f"jaxres, {traces:,} traces a cell: {ours:,.0f} ({ours / theirs:.0f} times)")
    found, demands = (
        jaxres.stress(problem, rule, few, **TRACES),
        problem.system.demand[:, :600].sum(1),
    )
    met = sum(found.figures[f"delivered.{problem.names[n]}"] * demands[n] for n in users)
    supplied = sum(np.reshape(one.values(), (2, 2, -1)).mean(2) for one in users.values())
    for name, volumes in (("jaxres", met), ("Pywr", supplied / few["demand"])):
        print(f"demand met in {name}: {np.round(volumes.ravel() / demands.sum(), 3)}")


def replay():
    """Folsom's recorded outflows, from its first recorded storage, with no flood curve."""
    file = Path(os.environ["JAXRES_DATA"]).resolve() / "folsom" / "folsom-daily-w2016.csv"
    daily = {"file": file, "unit": "TAF/day"}
    lake = {"name": "folsom", "storage": {"max": 977, "initial": 178.3}, "benefit": 1}
    lake |= {"inflow": daily | {"column": "inflow"}, "evaporation": daily | {"column": "evap"}}
    days = {"start": "1955-10-01", "end": "2016-09-30", "step": "day"}
    keys = {"time": days, "units": {"volume": "TAF"}, "objective": "benefit", "reservoir": [lake]}
    print(jaxres.simulate(keys, file, observed=file, column="outflow", unit="TAF/day"))


class _Counted(Exception):
    pass


def counted(job, card="A100"):
    """The launches, syncs and bytes of the first chunk that a job would send to a card."""
    hardware, figures = devices.Hardware([deviceless.device(card)], platforms.ACCELERATOR), {}

    def compile_only(_, lane, stack):
        program = jax.jit(lambda pieces: batch.measured(hardware.platform, None, pieces))
        with platforms.on(jax.devices("cpu")[0], hardware.platform), jax.enable_x64():
            lowered = program.lower(lane.outline(stack, by_run=True))
        compiled = lowered.compile(options.for_speed("gpu", alone=True))
        counts, sizes = launches.whole(compiled.as_text()), compiled.memory_analysis()
        held = sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes
        figures.update(host_syncs=counts.pop(launches.SYNC, 0), launches=counts.total())
        figures.update(simulations=len(stack.traces) * stack.traces.shape[-1], bytes=held)
        raise _Counted

    with (
        patch.object(batch.devices, "choose", lambda _: hardware),
        patch.object(batch.Batch, "_run", compile_only),
        suppress(_Counted),
    ):
        job(memory=0.5 * deviceless.CARDS[card].gigabytes)
    return figures


def on_a_card():
    with colorado() as path:
        problem = jaxres.load(path)
    rule = policies.standard_rule(problem)
    ahead = {"periods": 24, "ensemble": "autoregressive", "progress": False}
    jobs = {
        "outlook": lambda **x: jaxres.outlook(problem, rule, "2027-01-01", TODAY, **ahead, **x),
        "stress": lambda **x: jaxres.stress(problem, rule, GRID, **TRACES, **x),
    }
    for name, job in jobs.items():
        print(name, counted(job), flush=True)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for part in sys.argv[1:] or ("commands", "pywr", "replay"):
        globals()[part]()
