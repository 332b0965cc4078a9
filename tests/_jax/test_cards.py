"""One card or four, for which CPUs stand in."""

import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import pytest

import jaxres
from jaxres._jax import backends, exchange, platforms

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


def test_solve_takes_its_search_to_the_default_device(monkeypatch):
    card, used = SimpleNamespace(platform="gpu"), []

    def search(problem, by_gradient, seed, optimiser, hardware, *_):
        used.append((hardware.devices, platforms.default()))

    def default_device():
        return jax.config.jax_default_device or card

    monkeypatch.setattr(backends, "default_device", default_device)
    monkeypatch.setattr(backends, "devices_of", lambda x: [card] if x == "gpu" else jax.devices(x))
    monkeypatch.setattr("jaxres.solvers.solve.by_search", search)
    jaxres.solve("four-reservoir", method="population")
    assert used == [([card], platforms.CPU)]  # all but the search is for the CPU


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
