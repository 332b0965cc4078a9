"""Optimisers by name: the built-in ones, and those of other installed packages."""

from importlib.metadata import entry_points

import jaxres.algorithms as algorithms
from jaxres.algorithms import adapters
from jaxres.errors import InputError, unknown
from jaxres.search.algorithm import Algorithm
from jaxres.search.stretched import Stretched

GROUP = "jaxres.algorithms"
DEFAULT = ("css", "depso", "pso", "de", "rcfo")
_NOT_IN_THE_PAPERS = ("gradient", "cma-es", "l-shade")
_SPELLINGS = {"nsga2": "nsga-ii", "nsga-2": "nsga-ii", "nsga3": "nsga-iii", "nsga-3": "nsga-iii"}
_SPELLINGS |= {"cmaes": "cma-es", "lshade": "l-shade"}


def built_in(fronts: bool = False) -> dict[str, type[Algorithm]]:
    """Those for one objective, or those that find fronts."""
    kinds = (getattr(algorithms, name) for name in algorithms.__all__)
    classes = (kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Algorithm))
    return {
        kind.name: kind for kind in classes if kind is not Stretched and kind.finds_fronts == fronts
    }


def names() -> list[str]:
    return list(dict.fromkeys([*built_in(), *built_in(True), *entry_points(group=GROUP).names]))


def owner(name: str) -> type[Algorithm] | None:
    """The built-in optimiser that a name stands for."""
    return (built_in() | built_in(fronts=True)).get(_SPELLINGS.get(name.lower(), name.lower()))


def find(name: str) -> type[Algorithm]:
    """A plug-in is imported only when asked for, so a broken one harms no other."""
    if kind := owner(name):
        return kind
    if name.lower().startswith(adapters.PREFIX):
        borrowed: type[Algorithm] = adapters.adapted(name)
        return borrowed
    for entry in entry_points(group=GROUP, name=name):
        try:
            loaded = entry.load()
        except Exception as error:
            raise InputError(f"the plug-in {entry.value} failed to load: {error!r}") from error
        if not (isinstance(loaded, type) and issubclass(loaded, Algorithm)):
            raise InputError(f"the plug-in {entry.value} is not a subclass of jaxres.Algorithm")
        return loaded
    raise unknown("algorithm", name, names())


def instance(algorithm: object) -> Algorithm:
    """An optimiser from its name or its class, with the default settings; or itself."""
    if isinstance(algorithm, str):
        algorithm = find(algorithm)
    if (
        isinstance(algorithm, type)
        and issubclass(algorithm, Algorithm)
        and hasattr(algorithm, "name")
    ):
        algorithm = algorithm()
    if not isinstance(algorithm, Algorithm):
        raise InputError(
            f"an algorithm is a name or an instance such as DE(), not {algorithm!r:.60}"
        )
    return algorithm


def expand(text: str) -> list[str]:
    """Names from "css,de". "all" is the thirteen optimisers of the papers."""
    everything = [name for name in built_in() if name not in _NOT_IN_THE_PAPERS]
    listed = [name.strip() for name in text.split(",") if name.strip()]
    return [each for name in listed for each in (everything if name == "all" else [name])]
