"""What a program can rely on: names, methods, arguments, flags and JSON keys, one a line.

Run with a release on the path, it prints that release's list, which is then kept beside this file.
"""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import os
import tempfile
from pathlib import Path

MODULES = ("algorithms", "model", "policies", "problems", "report", "report.plots", "surrogates")
PROBLEM = """
synthetic = true
time = { start = 2001-01-01, step = "month", periods = 4 }
objective = [{ kind = "supply" }, { kind = "energy", weight = 1e-6 }]
[[reservoir]]
name = "lake"
inflow = [9, 0, 1, 5]
demand = 6
storage = { max = 10, initial = 5 }
plant = { capacity_mw = 1, head_m = 30 }
"""
SEARCH = "--runs 2 --evaluations 400"
COMMANDS = (
    "list",
    "init new",
    "check p.toml",
    "solve p.toml --out solved",
    "simulate p.toml --releases solved/release.csv",
    "contrast p.toml standard",
    f"compare p.toml -a de,pso {SEARCH} --target 9 --shard 0/1 --out study",
    "merge study",
    "stats study",
    "report solved",
    f"sweep p.toml -a de --grid scale=0.4,0.6 {SEARCH}",
    "policy p.toml --kind standard --train-until 2001-02-01 --out rule",
    "rule p.toml rule/rule.toml",
    "apply p.toml rule/rule.toml --date 2001-03-01 --storage lake=5 --inflow lake=1",
    "pareto p.toml --points 3 --out front",
    "pick front",
)


def arguments(name, function):
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return
    for place, one in enumerate(parameters):
        if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD):
            yield f"{name}({place}: {one.name})"
        if one.kind in (one.KEYWORD_ONLY, one.POSITIONAL_OR_KEYWORD):
            yield f"{name}({one.name}=)"
        if one.default is not one.empty or one.kind == one.VAR_KEYWORD:
            yield f"{name}([{one.name}])"


def members(name, kind):
    own = {key for base in kind.__mro__ if "jaxres" in base.__module__ for key in vars(base)}
    own |= (
        {field.name for field in dataclasses.fields(kind)}
        if dataclasses.is_dataclass(kind)
        else set()
    )
    for key in (key for key in own if not key.startswith("_")):
        yield f"{name}.{key}"
        if inspect.isroutine(member := getattr(kind, key, None)):
            yield from arguments(f"{name}.{key}", member)


def names():
    import jaxres

    found = {"ReservoirProblem": type(jaxres.load("four-reservoir"))}
    found["FunctionProblem"] = type(jaxres.load("de-jong"))
    for path in ("jaxres", *(f"jaxres.{name}" for name in MODULES)):
        with contextlib.suppress(ModuleNotFoundError):
            module = importlib.import_module(path)
            found |= {
                f"{path}.{key}": getattr(module, key) for key in getattr(module, "__all__", ())
            }
    for name, thing in found.items():
        yield name
        yield from arguments(name, thing) if callable(thing) else ()
        yield from members(name, thing) if inspect.isclass(thing) else ()


def subcommands():
    from jaxres.cli.arguments import parser

    actions = parser()._actions
    return next(one.choices for one in actions if isinstance(one, argparse._SubParsersAction))


def flags():
    for name, command in subcommands().items():
        for action in command._actions:
            for flag in action.option_strings or ["ARGUMENT"]:
                yield f"jaxres {name} {flag}"
                yield from (f"jaxres {name} {flag} {choice}" for choice in action.choices or ())


def keys(node, path):
    yield path
    for key, value in node.items() if isinstance(node, dict) else ():
        yield from keys(value, f"{path}.{key}")
    for item in node if isinstance(node, list) else ():
        yield from keys(item, f"{path}[]") if isinstance(item, dict) else ()


def json_keys():
    from jaxres.cli import main

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("p.toml").write_text(PROBLEM)
        for command in (line.split() for line in COMMANDS if line.split()[0] in subcommands()):
            with contextlib.redirect_stdout(out := io.StringIO()):
                assert main([*command, "--json"]) == 0, command
            yield from keys(json.loads(out.getvalue()), f"{command[0]} --json ")


def surface():
    return {*names(), *flags(), *json_keys()}


if __name__ == "__main__":
    os.environ["MPLBACKEND"] = "agg"
    print("\n".join(sorted(surface())))
