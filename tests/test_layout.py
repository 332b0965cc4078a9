"""The source's layout: what lists its files by hand, and what is imported at a start."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_every_package_is_listed_for_the_wheel():
    # An editable install finds any folder, so no other test would miss one.
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    folders = {path.parent.relative_to(ROOT) for path in (ROOT / "jaxres").rglob("*.py")}
    packages = {".".join(folder.parts) for folder in folders}
    assert set(settings["packages"]) == packages | settings["package-dir"].keys()


def test_the_files_that_the_architecture_names_exist():
    named = set(re.findall(r"`([\w/]+\.(?:py|js))`", (ROOT / "docs/architecture.md").read_text()))
    sources = [path for top in ("jaxres", "algorithms") for path in (ROOT / top).rglob("*.*")]
    missing = [name for name in named if not any(path.match(name) for path in sources)]
    assert len(named) > 20 and not missing


def test_a_study_starts_without_the_libraries_that_only_its_results_need():
    script = "import sys, jaxres.cli.studies; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"matplotlib", "moocore", "pandas", "xarray"} & set(loaded)
