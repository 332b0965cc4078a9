"""Machines with cards, for which stand-ins must do: one that is busy, and four that are CPUs."""

import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import pytest

import jaxres
from jaxres._jax import exchange, platforms
from jaxres.runner.programs import Programs

REASON = "CUDA_ERROR_DEVICE_UNAVAILABLE"
BUSY = f"""
import sys
from jax._src import hardware_utils, xla_bridge

def refuse():
    print("the card was opened", file=sys.stderr)
    raise RuntimeError("{REASON}")

hardware_utils.has_visible_nvidia_gpu = lambda: True
xla_bridge.register_backend_factory("cuda", refuse, priority=500, fail_quietly=False)
"""
BROKEN_PLUG_IN = f"""
from jaxres._jax import backends
backends._has_gpu = lambda: True
import logging, jax
devices = jax.devices
def complain():
    try:
        raise RuntimeError("{REASON}")
    except RuntimeError:
        logging.getLogger("jax._src.xla_bridge").exception("Jax plugin configuration error")
    return devices()
jax.devices = complain
"""
SEARCH = ("compare", "de-jong", "--shift", 1, "-a", "de", "--runs", 1, "--evaluations", 200)
TWO_GOALS = """
format = 1
time = { periods = 2 }
objective = [{ kind = "shortage" }, { kind = "benefit" }]
reservoir = [{ name = "a", storage = { max = 20, initial = 12 }, demand = 4, benefit = [1, 2] }]
"""
no_card = pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has a card")


def ended(process):
    err = process.communicate()[1]
    assert "Traceback" not in err, err
    return process.returncode, err


@no_card
@pytest.mark.parametrize("machine", [BUSY, BROKEN_PLUG_IN], ids=["busy", "plug-in"])
def test_a_card_that_fails_is_reported_in_jaxs_words(spawn, machine):
    unnamed, named = (
        spawn(*SEARCH, *flags, before=machine, JAX_PLATFORMS="")
        for flags in ((), ("--device=gpu",))
    )
    status, err = ended(unnamed)
    assert status == 0 and err.count(REASON) == 1 and "warning: the search runs on the CPU" in err
    status, err = ended(named)
    assert status == 2 and REASON in err


@no_card
def test_what_gains_nothing_from_a_card_never_opens_it(spawn, tmp_path):
    (problem := tmp_path / "two.toml").write_text(TWO_GOALS)
    commands = [("check",), ("solve", "--out", tmp_path / "out"), ("pareto", "--points", 2)]
    for process in [spawn(*one, problem, before=BUSY, JAX_PLATFORMS="") for one in commands]:
        status, err = ended(process)
        assert status == 0 and "opened" not in err and REASON not in err


@no_card
def test_jax_platforms_that_names_a_missing_card_stops_only_a_search(spawn):
    commands = (SEARCH, ("solve", "four-reservoir"))
    search, solve = (ended(spawn(*one, JAX_PLATFORMS="cuda")) for one in commands)
    assert search[0] == 2 and "no GPU" in search[1] and solve[0] == 0


def test_a_card_without_room_gives_the_hint(monkeypatch):
    def full(*_):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 9 bytes.")

    monkeypatch.setattr(Programs, "advanced", full)
    with pytest.raises(jaxres.InputError, match=r"--memory.*allocating 9 bytes"):
        jaxres.compare("de-jong", "de", runs=2, evaluations=200, progress=False)


COUNTED = """
import json, jax, jaxres
compiled = []
def note(event, *_, **__):
    compiled.append(event.endswith("backend_compile_duration"))
jaxres.compare("branin", "de", runs=1, evaluations=200, device="cpu-as-gpu")  # tries XLA's options
jax.monitoring.register_event_duration_secs_listener(note)
study = jaxres.compare("de-jong", runs=6, evaluations=1000, device="cpu-as-gpu")
print(json.dumps([sum(compiled), study.data.attrs["devices"], study.objectives().values.tolist()]))
"""


def test_the_five_defaults_compile_at_most_six_programs_on_one_card_or_four():
    def start(cards):
        environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(cards)}
        return subprocess.Popen([sys.executable, "-c", COUNTED], env=environment, stdout=-1)

    one, four = (json.loads(process.communicate()[0]) for process in [start(1), start(4)])
    assert "as 4 devices" in four[1] and 2 <= one[0] == four[0] <= 6
    assert jnp.allclose(jnp.array(one[2]), jnp.array(four[2]), rtol=1e-6)


def test_cpu_as_gpu_traces_all_of_a_problem_as_for_a_gpu():
    seen = []

    @jax.jit
    def bowl(x):
        seen.append(platforms.default())
        return jnp.sum(x**2)

    problem = jaxres.Problem.from_function(bowl, [-1, -1], [1, 1])
    for device in ("cpu", "cpu-as-gpu"):
        assert platforms.ACCELERATOR not in seen
        jaxres.compare(problem, "de", runs=1, evaluations=200, device=device, progress=False)
    assert platforms.ACCELERATOR in seen


def test_a_jax_without_the_key_value_store_is_a_plain_error(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax._src.distributed", None)
    with pytest.raises(jaxres.InputError, match="--shard"):
        exchange.Store()


@pytest.mark.parametrize(
    ("flags", "status", "said"),
    [((), 0, "bit for bit"), (("--minutes", "0.09"), 1, "FAILED: the time ran out")],
)
def test_the_script_for_a_real_card(flags, status, said):
    script = Path(__file__).parents[2] / "benchmarks" / "card.py"
    command = [sys.executable, script, "--small", "--device", "cpu-as-gpu", *flags]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == status and said in done.stdout, done.stdout + done.stderr
