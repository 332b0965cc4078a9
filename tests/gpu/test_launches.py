"""What XLA makes of the runner's programs for an A100. `make test-gpu` installs the compiler."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import launches
import pytest

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
FIVE = "css,depso,pso,de,rcfo"

pytestmark = pytest.mark.skipif(
    not find_spec("jax_cuda12_plugin"), reason="needs the deviceless extra; run make test-gpu"
)


def compiled(problem, algorithms, *flags, needs_workspace=False):
    """The figures of benchmarks/gpu.py, with the checks that every program must pass."""
    script = [sys.executable, BENCHMARKS / "gpu.py", problem, "-a", algorithms, "--json", *flags]
    # Nothing is timed, even where there is a GPU.
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_ENABLE_COMPILATION_CACHE": "false"}
    done = subprocess.run(script, capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr
    figures = json.loads(done.stdout)
    assert figures["launches"] > 0 and figures["host_syncs"] == 0
    # The allowance for libraries must not be what covers the runs.
    spare = 0 if needs_workspace else figures["memory_workspace"]
    assert 0 < figures["memory_xla"] <= figures["memory_estimate"] - spare
    return figures


@pytest.mark.parametrize(
    ("problem", "algorithms", "most"),
    [
        ("four-reservoir", "de", 25),
        ("four-reservoir", FIVE, 100),
        ("ten-reservoir", "de", 30),
        ("ten-reservoir", FIVE, 120),
        ("dez-hydropower-480", "de", 130),
        ("dez-hydropower-480", FIVE, 210),
        ("karun", "de", 500),
        ("table.toml", "de", 500),
        ("table-and-outlet.toml", "de", 500),
    ],
)
def test_launches_in_a_generation(request, problem, algorithms, most):
    if problem.startswith("dez"):
        request.getfixturevalue("shared")
    if problem.endswith(".toml"):
        problem = BENCHMARKS / "problems" / problem
    figures = compiled(problem, algorithms)
    assert figures["launches"] <= most
    assert figures["teams"] == 1
    assert figures["candidates"] == (1000 if algorithms == "de" else 3520)


def test_every_optimiser_shares_one_program_with_no_host_sync(tmp_path):
    figures = compiled("four-reservoir", "all", "--hlo", tmp_path / "all.hlo")
    assert figures["teams"] == 1
    assert launches.generation((tmp_path / "all.hlo").read_text()).total() == figures["launches"]


def test_the_estimate_covers_the_workspace_of_a_small_product():
    compiled(
        "de-jong", "css", "--card", "H100", "--runs", "1", "--precision", "32", needs_workspace=True
    )


def test_the_estimate_covers_an_optimiser_that_sorts_a_large_state():
    figures = compiled("ackley", "water-cycle", "--runs", "1000", "--precision", "32")
    assert figures["memory_xla"] > 2 * figures["memory_workspace"]


@pytest.mark.parametrize(("algorithm", "most"), [("cma-es", 55), ("l-shade", 45)])
def test_the_modern_baselines(algorithm, most):
    assert compiled("four-reservoir", algorithm)["launches"] <= most


def test_a_front_by_each_kind_of_search():
    assert compiled("dtlz2", "nsga-ii,nsga-iii,depso", "--front")["launches"] <= 250


def test_a_search_in_stretches_takes_fewer_launches_in_all(tmp_path):
    table = BENCHMARKS / "problems" / "table.toml"
    figures = compiled(table, "de,css", "--stretch", "8", "--hlo", tmp_path / "round.hlo")
    assert figures["teams"] == figures["programs"] == 1
    within = launches.generation((tmp_path / "round.hlo").read_text()).total()
    assert within == figures["launches_within_round"] < figures["launches"] <= 130
    assert figures["launches_in_all"] < 2 * 4999 * 470  # DE alone takes that half on the whole


def test_a_t4_in_float32():
    assert compiled("four-reservoir", "de", "--card", "T4", "--precision", "32")["launches"] <= 25


@pytest.mark.parametrize(
    ("kind", "algorithm", "most"), [("hedging", "de", 150), ("neural", "gradient", 2500)]
)
def test_fitting_a_rule(kind, algorithm, most):
    assert compiled("gorganrood", algorithm, "--rule", kind, "--runs", "2")["launches"] <= most


def test_a_whole_stress_test_is_one_chunk_with_no_host_sync():
    script = (
        "import futures, jaxres, json; grid = {'inflow': [0.8, 0.9], 'demand': [1, 1.2]};"
        "given = ('gorganrood', 'standard', grid);"
        "job = lambda **x: jaxres.stress(*given, ensemble='bootstrap', **x);"
        "print(json.dumps(futures.counted(job)))"
    )
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "PYTHONPATH": str(BENCHMARKS)}
    figures = json.loads(subprocess.check_output([sys.executable, "-c", script], env=environment))
    assert figures["simulations"] == 5 * 50 and figures["host_syncs"] == 0
    assert 0 < figures["launches"] <= 10 * 60  # for each of its months
