"""Libraries that are slow to import, and are imported when one of their names is first used.

A module that takes one from here needs `from __future__ import annotations`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["chex", "csgraph", "moocore", "pd", "sparse", "xr"]


class _Deferred:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") and name != "__version__":  # tools probe every global for these
            raise AttributeError(name)
        return getattr(import_module(self._module), name)


if TYPE_CHECKING:
    import chex
    import moocore
    import pandas as pd
    import xarray as xr
    from scipy import sparse
    from scipy.sparse import csgraph
else:
    chex, pd, xr = _Deferred("chex"), _Deferred("pandas"), _Deferred("xarray")
    moocore = _Deferred("moocore")
    sparse, csgraph = _Deferred("scipy.sparse"), _Deferred("scipy.sparse.csgraph")
