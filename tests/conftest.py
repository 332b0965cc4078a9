import gc
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import jax
import pytest

from jaxres._jax import mappings

SHARED = Path(os.environ.get("JAXRES_DATA") or Path(__file__).parents[2] / "shared" / "data")
os.environ["JAXRES_DATA"] = str(SHARED.resolve())
os.environ["MPLBACKEND"] = "agg"
# Or each command that a test starts would compile all of jaxres to bytecode again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# Tests and the commands that they start share one private compilation cache.
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.05"
jax.config.update("jax_enable_x64", True)
# Tracing leaves millions of lasting objects, and sweeping them again and again takes minutes.
gc.set_threshold(200_000, 50, 1000)


def pytest_configure(config):
    if not hasattr(config, "workerinput"):
        config.cache_folder = tempfile.TemporaryDirectory()
        os.environ["JAX_COMPILATION_CACHE_DIR"] = config.cache_folder.name
        config.add_cleanup(config.cache_folder.cleanup)
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


@pytest.fixture(autouse=True, scope="module")
def room_for_programs():
    """Between files, so that jaxres never has to drop programs while a test counts them."""
    if sys.platform == "linux" and mappings.in_use() > 15_000:
        jax.clear_caches()


@pytest.fixture(autouse=True, scope="module")
def figures_unprinted(request):
    """Printing a study's figures takes seconds, so only a file that sets PRINTS waits for it."""
    with pytest.MonkeyPatch.context() as patch:
        if not getattr(request.module, "PRINTS", False):
            patch.setattr("jaxres.report.printing.pdf", lambda *_, **__: b"")
        yield


@pytest.fixture
def shared():
    """The third-party records, which the project does not hold."""
    if not (SHARED / "dez" / "Dez_data.mat").exists():
        pytest.skip(f"the third-party records are not in {SHARED}; set JAXRES_DATA")
    return SHARED


@pytest.fixture
def cli(capsys):
    """Run a command in this process."""
    from jaxres.cli import main

    def run(*arguments, status=0):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert code == status, err
        return SimpleNamespace(out=out, err=err, json=json.loads(out) if out[:1] == "{" else None)

    return run


@pytest.fixture
def spawn():
    """Start a command, after any Python in `before`, in a process that never outlives the test."""
    started = []

    def start(*arguments, before="", **environment):
        script = f"{before}\nimport jaxres.__main__"
        command = [sys.executable, "-c", script, *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(command, env=os.environ | environment, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()
