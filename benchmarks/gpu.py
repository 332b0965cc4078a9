"""What a study would cost on a GPU, from the very program that the runner would launch.

python benchmarks/gpu.py PROBLEM -a NAMES [--stretch auto|N] [--card A100|H100|T4] [--hlo FILE]

It needs the `deviceless` extra, but no GPU. With a real one it also times the study on both.
"""

import argparse
import json
import os
import sys
import time
from pathlib import Path
from typing import Any

if not any(Path("/dev").glob("nvidia[0-9]*")):
    os.environ["JAX_PLATFORMS"] = "cpu"  # or the plug-in looks for CUDA's libraries, and gives up
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")

import deviceless
import jax
import launches
import numpy as np

import jaxres
from jaxres import policies, registry
from jaxres._jax import devices, options, platforms
from jaxres.cli.arguments import stretch
from jaxres.fronts.by_search import archive_size, for_fronts
from jaxres.fronts.pareto import over_rules, tradeoff_of
from jaxres.results import stretching
from jaxres.rules.ensembles import Ensemble
from jaxres.runner.plan import Plan
from jaxres.runner.runner import Runner
from jaxres.studies.options import DEFAULTS

# JAX reserves three quarters of a card, and the runner fills 70% of that.
_USABLE = 0.75 * 0.7
# Seconds to launch a kernel, as others have measured. An H100 took 3 µs for each of ours.
_LAUNCH_SECONDS = (2.1e-6, 3.8e-6)


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    flag = parser.add_argument
    flag("problem", metavar="PROBLEM", help="a built-in name or a TOML file")
    flag("-a", "--algorithms", default=",".join(registry.DEFAULT), metavar="NAMES")
    flag("--card", choices=deviceless.CARDS, default="A100")
    flag("--hlo", type=Path, metavar="FILE", help="write the optimised HLO here")
    flag("--runs", type=int, default=DEFAULTS["runs"])
    flag("--evaluations", type=int, default=DEFAULTS["evaluations"])
    flag("--precision", type=int, choices=(32, 64), default=64)
    flag("--constraints", choices=("window", "penalty"))
    flag("--stretch", type=stretch, metavar="auto|N", help="search in stretches")
    flag("--rule", metavar="KIND", help="fit a rule of this kind, in place of a schedule")
    flag("--traces", type=int, default=50, help="for a rule (default 50)")
    flag("--front", action="store_true", help="search for a Pareto front, as pareto does")
    flag("--json", action="store_true")
    return parser.parse_args()


def plan_of(args: argparse.Namespace) -> Plan:
    problem = jaxres.load(args.problem, constraints=args.constraints)
    if args.rule:
        if not hasattr(problem, "system"):
            raise jaxres.InputError("a rule needs a reservoir system")
        # Only the shape of the traces decides the program.
        traces = np.repeat(problem.system.inflow[None], args.traces, 0)
        if args.front:
            ensemble = Ensemble(traces, args.traces, None, None)
            problem = over_rules(problem, args.rule, None, ensemble, None, {})
        else:
            problem = policies.rule_problem(problem, args.rule, traces)
    elif args.front:
        problem = tradeoff_of(problem)
    algorithms = {name: registry.find(name)() for name in registry.expand(args.algorithms)}
    if args.front:
        goals = len(problem.names)
        algorithms = {name: for_fronts(x, goals, args.stretch) for name, x in algorithms.items()}
    algorithms = stretching.fitted(algorithms, problem, args.evaluations, args.stretch)
    counts = (args.runs, args.evaluations, 0, args.precision)
    no_start = np.zeros((0, problem.dimension))
    return Plan(problem, algorithms, *counts, None, no_start, archive_size() * args.front)


def compile_for(plan: Plan, card: str) -> tuple[dict[str, Any], str]:
    """The figures of the study's first and largest program, and its optimised HLO."""
    try:
        device = deviceless.device(card)
    except (RuntimeError, NotImplementedError) as error:
        hint = 'install the extra with: pip install ".[deviceless]"'
        raise jaxres.InputError(f"XLA cannot compile for a GPU ({error}); {hint}") from None
    hardware = devices.Hardware([device], platforms.ACCELERATOR)
    memory = _USABLE * deviceless.CARDS[card].gigabytes
    runner = Runner(plan, np.arange(plan.runs), hardware, memory=memory)
    team = runner.teams[0]
    if not (line_ups := team.line_ups()):
        raise jaxres.InputError("the budget leaves no generation after the first population")
    began = time.perf_counter()
    program = compiled(runner, line_ups[0])
    seconds = time.perf_counter() - began

    hlo, sizes = program.as_text(), program.memory_analysis()
    counts = launches.generation(hlo)
    syncs = counts.pop(launches.SYNC, 0)
    held = sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes
    figures = {
        "card": card,
        "launches": counts.total(),
        "host_syncs": syncs,
        "candidates": sum(one.width * one.family.algorithm.batch for one in line_ups[0]),
        "memory_xla": held - sizes.alias_size_in_bytes,
        "memory_estimate": team.bytes + runner.fixed_bytes,
        "memory_workspace": platforms.ACCELERATOR_WORKSPACE_BYTES,  # a part of the estimate
        "compile_seconds": seconds,
        "programs": len(line_ups),
        "teams": len(runner.teams),
    }
    if line_ups[0][0].family.round:
        figures |= over_rounds(runner, hlo)
    elif len(line_ups) == len(runner.teams) == 1:
        generations = line_ups[0][0].generations_left
        figures |= {"generations": generations, "launches_in_all": generations * counts.total()}
    return figures, hlo


def compiled(runner: Runner, batches: Any) -> jax.stages.Compiled:
    call, (lane,) = runner.executables.advancing(batches), runner.hardware.lanes
    lowered = runner.executables.lowered(call, lane, runner.hardware.platform)
    return lowered.compile(options.for_speed("gpu", alone=True))


def over_rounds(runner: Runner, first_hlo: str) -> dict[str, Any]:
    """For a search in stretches: the launches of every round, with its cutting and its check."""
    texts, total, generations = {}, 0, 0
    for team in runner.teams:
        done = 0
        for batches in team.line_ups():
            kind = tuple(batch.family for batch in batches)
            if kind not in texts:
                texts[kind] = compiled(runner, batches).as_text() if texts else first_hlo
            rounds, each = min(one.generations_left for one in batches) - done, kind[0].round
            counts = launches.in_all(texts[kind], each.generations)
            total += rounds * (counts.total() - counts[launches.SYNC])
            generations, done = generations + rounds * each.generations, done + rounds
    within = launches.generation(first_hlo)
    return {
        "launches": round(total / generations),
        "launches_within_round": within.total() - within[launches.SYNC],
        "launches_in_all": total,
        "generations": generations,
    }


def rates(plan: Plan) -> dict[str, float]:
    """Evaluations a second on the real GPU and on the CPU, compilation apart. Empty without one."""
    if jax.default_backend() == "cpu" or plan.archive:
        return {}
    budget = {"runs": plan.runs, "evaluations": plan.evaluations, "precision": plan.precision}
    found = {}
    for device in ("gpu", "cpu"):
        study = jaxres.compare(plan.problem, plan.algorithms, device=device, **budget)
        found[study.data.attrs["devices"]] = (
            int(study.data["evaluations"].sum()) / study.seconds["run"]
        )
    return found


def show(plan: Plan, figures: dict[str, Any]) -> None:
    slow, fast = (
        figures["candidates"] / (figures["launches"] * seconds) / 1e6
        for seconds in reversed(_LAUNCH_SECONDS)
    )
    lines = {
        "Study": f"{plan.problem.labels.title}; {', '.join(plan.algorithms)}; "
        f"{plan.runs} runs in float{plan.precision} on the {figures['card']}",
        "Launches a generation": f"{figures['launches']:,}, "
        f"for {figures['candidates']:,} candidates",
        "Host syncs": f"{figures['host_syncs']} inside a generation, and 1 between generations",
        "Device memory": f"{figures['memory_xla'] / 1e6:,.1f} MB by XLA; "
        f"the runner allows {figures['memory_estimate'] / 1e6:,.1f} MB",
        "Compile time": f"{figures['compile_seconds']:.1f} s",
        "Estimated ceiling": f"{slow:.3g} to {fast:.3g} million evaluations a second, "
        "from launch cost alone",
    }
    if "launches_within_round" in figures:
        lines["Launches a generation"] += (
            f", as a mean over the study; {figures['launches_within_round']:,} without what "
            "each round takes to cut, join and check"
        )
    if "launches_in_all" in figures:
        lines["Launches in all"] = (
            f"{figures['launches_in_all']:,}, in the {figures['generations']:,} generations "
            "after the first population"
        )
    if figures["programs"] > 1:
        lines["Programs"] = f"this is the first of {figures['programs']}, as budgets run out"
    if figures["teams"] > 1:
        lines["Turns"] = f"the runs do not fit at once, and take {figures['teams']} turns"
    for name, rate in figures["rates"].items():
        lines[f"Measured on {name}"] = f"{rate / 1e6:.3g} million evaluations a second"
    if not figures["rates"]:
        lines["Measured rate"] = "none: JAX has no GPU here, or this is a front, so nothing was run"
    print("\n".join(f"{label}: {text}" for label, text in lines.items()))


def main() -> int:
    args = arguments()
    try:
        plan = plan_of(args)
        figures, hlo = compile_for(plan, args.card)
        if args.hlo:
            args.hlo.write_text(hlo)
    except (jaxres.InputError, OSError) as error:
        print(f"gpu.py: {error}", file=sys.stderr)
        return 2
    figures["rates"] = rates(plan)
    print(json.dumps(figures)) if args.json else show(plan, figures)
    return 0


if __name__ == "__main__":
    sys.exit(main())
