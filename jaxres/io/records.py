"""Public records that built-in problems use and the package does not ship."""

import hashlib
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxres.arrays import Floats
from jaxres.errors import InputError, unknown
from jaxres.tables.cells.encodings import read_bytes


class Source(NamedTuple):
    path: str  # under $JAXRES_DATA, or the cache
    url: str
    sha256: str
    variable: str


SOURCES = {
    "dez": Source(
        "dez/Dez_data.mat",
        "https://raw.githubusercontent.com/thieu1995/reservoir-operation-optimization/"
        "2563373ad3679491573b6847ec95848dd422cfdc/src/data/Dez_data.mat",
        "56168e9911079c57af601698c1266ae21181aed17d4d7f1f4f43803ff1361695",
        "Inflow480",
    )
}


def read_record(name: str) -> Floats:
    from scipy.io import loadmat

    if name not in SOURCES:
        raise unknown("record", name, SOURCES)
    return np.asarray(loadmat(locate(SOURCES[name]))[SOURCES[name].variable], float).ravel()


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return user_cache_path("jaxres")


def locate(source: Source) -> Path:
    """The copy under $JAXRES_DATA if there is one; otherwise one downloaded once."""
    folder = os.environ.get("JAXRES_DATA")
    if folder and (local := Path(folder) / source.path).exists():
        if hashlib.sha256(read_bytes(local)).hexdigest() != source.sha256:
            raise InputError(f"{local} is not the published file: its SHA-256 hash differs")
        return local
    import pooch

    pooch.get_logger().setLevel("WARNING")
    target = cache_folder() / source.path
    try:
        fetch = pooch.HTTPDownloader(timeout=20)
        return Path(
            pooch.retrieve(source.url, source.sha256, target.name, target.parent, None, fetch)
        )
    except (OSError, ValueError) as error:
        wrong_hash = not isinstance(error, OSError)
        cause = "its SHA-256 hash is wrong" if wrong_hash else type(error).__name__
        raise InputError(
            f"could not download {source.url} ({cause}). Fetch it on another machine, save it as "
            f"FOLDER/{source.path}, and set JAXRES_DATA=FOLDER"
        ) from None
