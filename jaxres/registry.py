"""Optimisers by name: the built-in ones, those of other installed packages, and users' own."""

from importlib.metadata import entry_points

from jaxres import plugins
from jaxres.algorithms import BUILT_IN, adapters
from jaxres.errors import InputError, unknown
from jaxres.search.algorithm import Algorithm

GROUP = "jaxres.algorithms"
DEFAULT = ("css", "depso", "pso", "de", "rcfo")
_OF_THE_PAPERS = "abc cfo css de depso ga hs mmas mmas-sar pso rcfo css-mutate water-cycle"
_SPELLINGS = {"nsga2": "nsga-ii", "nsga-2": "nsga-ii", "nsga3": "nsga-iii", "nsga-3": "nsga-iii"}
_SPELLINGS |= {"cmaes": "cma-es", "lshade": "l-shade"}


def built_in(fronts: bool = False) -> dict[str, type[Algorithm]]:
    """Those for one objective, or those that find fronts."""
    return {kind.name: kind for kind in BUILT_IN if kind.finds_fronts == fronts}


def names() -> list[str]:
    return list(dict.fromkeys([*built_in(), *built_in(True), *entry_points(group=GROUP).names]))


def owner(name: str) -> type[Algorithm] | None:
    """The built-in optimiser that a name stands for."""
    return (built_in() | built_in(fronts=True)).get(_SPELLINGS.get(name.lower(), name.lower()))


def find(name: str) -> type[Algorithm]:
    """A plug-in is imported only when asked for, so a broken one harms no other."""
    if kind := owner(name):
        return kind
    if plugins.is_path(name):
        return plugins.loaded(name)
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
    names = []
    for name in filter(None, map(str.strip, text.split(","))):
        names += _OF_THE_PAPERS.split() if name == "all" else [name]
    return names
