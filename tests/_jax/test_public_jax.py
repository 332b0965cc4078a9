"""jaxres stands on JAX's public interface, and on JAX's own cache."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SOURCES = [
    path for top in ("jaxres", "algorithms", "problems") for path in (ROOT / top).rglob("*.py")
]
PATCHED = """
import sys, jaxres
from jaxres.model import power
power.GRAVITY = float(sys.argv[1])
plant = {"capacity_mw": 900, "head_m": 100}
lake = {"name": "lake", "inflow": 100, "storage": {"max": 50, "initial": 0}, "plant": plant}
keys = {"time": {"periods": 10, "days": 30}, "objective": "energy", "reservoir": [lake]}
print(float(jaxres.compare(keys, "de", runs=1, evaluations=2000).data.history.max()))
"""


def files_with(pattern):
    found = (path for path in SOURCES if re.search(pattern, path.read_text("utf-8")))
    return {path.relative_to(ROOT).as_posix() for path in found}


def test_no_code_is_written_or_unpickled_and_one_file_has_jaxs_internals():
    assert not files_with(r"(?<![\w.])(exec|eval)\(|(import|from) \w*pickle|allow_pickle=True")
    assert files_with(r"jax\._src") == {"jaxres/_jax/exchange.py"}


def test_what_depends_on_the_platform_or_the_version_is_in_one_folder():
    pattern = (
        r"\bjax\.(experimental|extend|__version|enable_x64|default_backend|local_devices|devices)"
    )
    found = files_with(pattern) - {"jaxres/results/netcdf.py"}  # which only records the version
    assert {name.rpartition("/")[0] for name in found} == {"jaxres/_jax"}


def test_the_cache_serves_no_program_of_other_code():
    def energy(gravity):
        command = [sys.executable, "-c", PATCHED, str(gravity)]
        return float(subprocess.run(command, capture_output=True, check=True).stdout)

    # 1,000 million m³ fall 100 m through a plant of efficiency 0.9.
    for gravity in (5, 9.81):
        assert energy(gravity) == pytest.approx(1e12 * gravity * 100 * 0.9 / 3.6e9)
