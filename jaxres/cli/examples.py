"""The commands list and init."""

import os
import re
import shlex
import tomllib
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from jaxres import registry
from jaxres.cli import output
from jaxres.errors import InputError, unknown
from jaxres.problems import FUNCTIONS, SYSTEMS, TRADEOFFS
from jaxres.store.files import write_atomically


def run_list(args: Namespace) -> None:
    systems = {
        name: tomllib.loads(path.read_text("utf-8"))["description"]
        for name, path in SYSTEMS.items()
    }
    functions = {
        name: f"test function, {one.dimension} variables" for name, one in FUNCTIONS.items()
    }
    functions |= {
        name: f"test function for pareto, {one.dimension} variables"
        for name, one in TRADEOFFS.items()
    }
    for_fronts = registry.built_in(fronts=True)
    algorithms: dict[str, Any] = {name: {"plug-in": True} for name in registry.names()}
    for name, kind in (registry.built_in() | for_fronts).items():
        settings = {
            key: value
            for key, value in kind().settings.items()
            if isinstance(value, str | int | float)
        }
        algorithms[name] = {"settings": settings, "presets": list(kind.presets)}
    if args.json:
        # Apart, as a script may give all of `algorithms` to compare.
        apart = {"front_algorithms": {name: algorithms.pop(name) for name in for_fronts}}
        apart["front_problems"] = {name: functions.pop(name) for name in TRADEOFFS}
        listed = {"problems": systems | functions, "algorithms": algorithms}
        return output.document(args, listed | apart)
    output.table(pd.Series(systems | functions).to_frame("description").rename_axis("problem"))
    output.line()
    presets = {name: ", ".join(kind.presets) for name, kind in registry.built_in().items()}
    presets |= dict.fromkeys(for_fronts, "(for pareto)")
    column = pd.Series({name: presets.get(name, "(plug-in)") for name in algorithms})
    output.table(column.to_frame("presets").rename_axis("algorithm"))


def run_init(args: Namespace) -> None:
    files, steps = (_optimiser if args.optimiser else _problem)(args)
    for file in filter(os.path.lexists, files):
        raise InputError(f"{file} already exists; choose another name")
    for file, content in files.items():
        write_atomically(file, content)
    if args.json:
        return output.document(args, {"files": [str(file) for file in files]})
    output.line(f"Wrote {' and '.join(map(str, reversed(files)))}. Next:")
    for step in steps:
        output.line(f"  jaxres {shlex.join(step)}")


def _optimiser(args: Namespace) -> tuple[dict[Path, str], list[list[str]]]:
    """The files to write, and the commands to run next."""
    path = args.path if args.path.suffix.lower() == ".py" else args.path / "mine.py"
    text = Path(__file__).with_name("optimiser.py.template").read_text("utf-8")
    return {path: text}, [["compare", "four-reservoir", "-a", f"{path}:Hybrid,de,pso"]]


def _problem(args: Namespace) -> tuple[dict[Path, str], list[list[str]]]:
    source = Path(__file__).with_name("example.toml")
    if args.source is not None:
        if args.source not in SYSTEMS:
            raise unknown("system", args.source, SYSTEMS)
        source = SYSTEMS[args.source]
    path = args.path if args.path.suffix.lower() == ".toml" else args.path / "problem.toml"
    text, files = source.read_text("utf-8"), {}
    if record := re.search(r'file = "(.+?)"', text):
        table = path.with_name(re.sub(r'["\\]', "_", path.stem) + "-inflows.csv")
        files[table] = source.with_name(record[1]).read_text("utf-8")
        text = text.replace(record[1], table.name)
    return files | {path: text}, [["check", str(path)], ["solve", str(path), "--out", "results"]]
