"""Programs that are kept on disk must save the work, and never change a result."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest
from examples import one_dam

import jaxres
from jaxres import platforms
from jaxres.algorithms import DE, Gradient
from jaxres.compiling import cache, keys
from jaxres.runner import loop

STUDY = ("compare", "four-reservoir", "-a", "de", "--runs", 2, "--evaluations", 600, "--json")
SAY_WHEN_LOWERED = """
import sys
from jaxres.runner.runner import Runner
lowered = Runner.lowered
Runner.lowered = lambda *given: print("lowering", file=sys.stderr) or lowered(*given)
"""


def test_a_second_run_traces_nothing_and_a_damaged_entry_is_replaced(spawn, tmp_path):
    def run():
        process = spawn(*STUDY, before=SAY_WHEN_LOWERED, JAX_COMPILATION_CACHE_DIR=str(tmp_path))
        out, err = process.communicate()
        assert process.returncode == 0 and "warning" not in err, err
        return json.loads(out)["algorithms"], "lowering" in err

    first, lowered = run()
    assert lowered
    *smaller, largest = sorted((tmp_path / "programs").iterdir(), key=os.path.getsize)
    whole = largest.read_bytes()
    largest.write_bytes(whole[:5000] + bytes([whole[5000] ^ 1]) + whole[5001:])
    smaller[-1].write_bytes(whole)  # sound, but another program
    smaller[0].write_bytes(b"")
    assert run() == (first, True)
    assert run() == (first, False)


def test_a_key_changes_with_all_that_a_program_depends_on(monkeypatch):
    def key(problem=None, algorithm=None, platform=platforms.CPU, function=loop.advance):
        arguments = ((problem or one_dam()).unlabelled(), algorithm or DE())
        return keys.key(function, platform, cache.types_of(arguments))

    assert key() == key(one_dam(inflow=3), DE(scale=0.1)), "new numbers are no new program"
    found = [
        key(),
        key(one_dam(4)),
        key(one_dam(demand=1)),
        key(one_dam().replace(constraints="penalty")),
        key(one_dam().replace(penalty_exponent=1)),
        key(algorithm=DE(bounds="reflect")),
        key(algorithm=Gradient()),
        key(platform=replace(platforms.CPU, fused_periods=2)),
        key(function=loop.score),
    ]
    for setting in (jax.enable_x64(False), jax.default_matmul_precision("bfloat16")):
        with setting:
            found.append(key())
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    found.append(key())
    monkeypatch.setattr(keys, "_machine", lambda: ("another processor",))
    found.append(key())
    assert None not in found and len(set(found)) == len(found)


def test_nothing_with_a_users_code_is_kept():
    class Mine(DE):
        pass

    Mine.__module__, Mine.__qualname__ = DE.__module__, DE.__qualname__
    function = jaxres.Problem.from_function(lambda x: x.sum(), [0], [1])
    objective = one_dam(objective=jaxres.Objective.custom(lambda flows: flows.spill.sum()))
    for theirs in (Mine(), function, objective, Gradient(optimiser=lambda rate: None)):
        assert keys.key(cache.types_of(theirs)) is None


def test_edited_source_has_other_keys_and_none_until_it_is_imported_again(tmp_path):
    shutil.copytree(Path(jaxres.__file__).parent, tmp_path / "jaxres")
    edit = "open('jaxres/model/physics.py', 'a').write('UNLIMITED = 1\\n')"

    def key(meanwhile=""):
        script = f"from jaxres.compiling import keys\n{meanwhile}\nprint(keys.key(1))"
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)

    before, during, after = key(), key(f"import time; time.sleep(0.05); {edit}"), key()
    assert during == "None\n" and len({before, during, after}) == 3


@pytest.fixture
def folder(tmp_path):
    before = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    yield tmp_path
    jax.config.update("jax_compilation_cache_dir", before)


@pytest.mark.parametrize("open_to_all", [".", "programs"])
def test_an_entry_that_others_could_have_written_is_not_read(folder, open_to_all):
    cache.entry("name").keep("value")
    assert cache.entry("name").value() == "value"
    (folder / open_to_all).chmod(0o777)
    assert cache.entry("name").value() is None


def test_the_longest_unused_entries_make_room(folder, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 2500)
    for age, name in enumerate("ab"):
        cache.entry(name).keep(bytes(1000))
        os.utime(cache.entry(name).path, (age, age))
    cache.entry("a").value()
    cache.entry("c").keep(bytes(1000))
    assert [name for name in "abc" if cache.entry(name).value()] == ["a", "c"]


def test_a_program_that_jax_loaded_from_its_own_cache_is_not_kept():
    """It would be written without its machine code, and fail when it was next run."""

    def lowered():
        return jax.jit(lambda x: jax.numpy.cumsum(x) * 17).lower(np.ones(3))

    least = "jax_persistent_cache_min_compile_time_secs"
    before = jax.config.values[least]
    jax.config.update(least, 0)
    try:
        lowered().compile()
    finally:
        jax.config.update(least, before)
    entry = cache.entry("loaded by JAX", platforms.default_device())
    assert entry.compiled(lowered())(np.ones(3)).tolist() == [17, 34, 51]
    assert entry.path is not None and entry.program() is None
