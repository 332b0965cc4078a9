"""An optimiser from a user's own file or module, named as in `mine.py:Hybrid`."""

import importlib
import importlib.util
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from jaxres.errors import InputError
from jaxres.search.algorithm import Algorithm


def is_path(name: str) -> bool:
    return ":" in name or name.lower().endswith(".py")


def loaded(name: str) -> type[Algorithm]:
    """This runs the file, as importing it would."""
    source, _, wanted = (name, "", "") if name.lower().endswith(".py") else name.rpartition(":")
    module = _module(source)
    own = [
        key
        for key, x in vars(module).items()
        if _is_optimiser(x) and x.__module__ == module.__name__
    ]
    choices = (
        f"Choose from: {', '.join(f'{source}:{key}' for key in own)}" if own else "It has none"
    )
    if not wanted:
        raise InputError(f"name the optimiser's class in {source}, after a colon. {choices}")
    if not hasattr(module, wanted):
        raise InputError(f"{source} has no optimiser {wanted!r}. {choices}")
    if not _is_optimiser(kind := getattr(module, wanted)):
        raise InputError(f"{name} is not a subclass of jaxres.Algorithm")
    if not hasattr(kind, "name"):
        raise InputError(f'{name} needs a name for the tables: add name = "{wanted.lower()}" to it')
    found: type[Algorithm] = kind
    return found


def _is_optimiser(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Algorithm)


def _module(source: str) -> ModuleType:
    is_file = source.lower().endswith(".py")
    path = Path(source).expanduser().absolute()
    if is_file and not path.is_file():
        raise InputError(f"there is no file {source}")
    try:
        with _importing_from(path.parent if is_file else Path.cwd()):
            return _from_file(path) if is_file else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        where = f" at line {lines[-1]}" if lines else ""
        raise InputError(
            f"{source} failed to load{where}: {type(error).__name__}: {error}"
        ) from error


def _from_file(path: Path) -> ModuleType:
    # Under a name of its own, so that a file called random.py does not replace that module.
    spec = importlib.util.spec_from_file_location(f"_optimiser_{path.stem}", path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """It comes last, so that the files there hide no installed package."""
    sys.path.append(str(folder))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(folder))
