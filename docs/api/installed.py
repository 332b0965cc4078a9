"""Show the reference's reader the package as it is installed, with `algorithms` inside it."""

import dataclasses
from pathlib import Path
from typing import Any

import griffe

from jaxres import algorithms

ALGORITHMS = Path(__file__).parents[2] / "algorithms"


class Installed(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, loader: griffe.GriffeLoader, **_: Any) -> None:
        if pkg.name != "jaxres":
            return

        def add(name: str, path: Path, parent: griffe.Module) -> griffe.Module:
            module = griffe.visit(
                name,
                path,
                path.read_text("utf-8"),
                parent=parent,
                docstring_parser=loader.docstring_parser,
                docstring_options=loader.docstring_options,
                modules_collection=loader.modules_collection,
            )
            parent.set_member(name, module)
            return module

        package = add("algorithms", ALGORITHMS / "__init__.py", pkg)
        for path in sorted(ALGORITHMS.glob("[a-z]*.py")):
            add(path.stem, path, package)
        for name in algorithms.__all__:
            if dataclasses.is_dataclass(optimiser := getattr(algorithms, name)):
                package[name].final_target.set_member("__init__", constructor(optimiser))


def constructor(optimiser: Any) -> griffe.Function:
    """An optimiser's settings and their defaults, which are gathered only when it is imported."""
    by_keyword = griffe.ParameterKind.keyword_only
    settings = [
        griffe.Parameter(field.name, kind=by_keyword, default=repr(field.default))
        for field in dataclasses.fields(optimiser)
    ]
    return griffe.Function("__init__", parameters=griffe.Parameters(*settings))
