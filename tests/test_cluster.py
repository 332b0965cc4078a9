"""Checkpoints, kills, devices, hosts and shards, with real processes."""

import errno
import json
import os
import random
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import jax.numpy as jnp
import pytest
import xarray as xr
from examples import one_dam

import jaxres
from jaxres.cli import joining
from jaxres.report import folders
from jaxres.search import memory
from jaxres.search.polishing import Polisher
from jaxres.search.runner import Runner

# On a function where no two runs end alike.
STUDY = ("compare", "rosenbrock", "-a", "de,pso", "--runs", 5, "--evaluations", 300_000, "--json")
SMALL = {"runs": 3, "evaluations": 20_000, "progress": False}
# However fast the machine, the study then lasts half a minute, so that a signal comes midway.
SLOWLY = """
import time
from jaxres.search.runner import Runner
advance = Runner._advance
Runner._advance = lambda self, team, count: time.sleep(0.03) or advance(self, team, min(count, 3))
"""
KILLED_WHILE_WRITING = """
import os, signal
def die(descriptor):
    os.ftruncate(descriptor, 1000)
    os.kill(os.getpid(), signal.SIGKILL)
os.fsync = die
"""


@pytest.fixture(scope="module")
def unbroken():
    study = jaxres.compare("rosenbrock", "de,pso", runs=5, evaluations=300_000, progress=False)
    return study.objectives().to_dict("list")


def finish(process):
    out, err = process.communicate(timeout=240)
    assert process.returncode == 0, err
    result = json.loads(out)
    return {name: runs["objective"] for name, runs in result["algorithms"].items()}, result[
        "resumed_from"
    ]


def await_checkpoint(process, out, part="*"):
    before, deadline = set(out.glob(f"checkpoints/{part}/*.npz")), time.monotonic() + 200
    while not set(out.glob(f"checkpoints/{part}/*.npz")) - before:
        assert process.poll() is None and time.monotonic() < deadline, process.stderr.read()
        time.sleep(0.005)


def test_signals_and_kills_lose_nothing(spawn, tmp_path, unbroken):
    command = (*STUDY, "--out", tmp_path, "--checkpoint-every", 0)
    for number in (signal.SIGTERM, signal.SIGKILL, signal.SIGUSR1, signal.SIGKILL, signal.SIGINT):
        process = spawn(*command, before=SLOWLY)
        await_checkpoint(process, tmp_path)
        time.sleep(random.Random(number).uniform(0, 0.15))
        process.send_signal(number)
        err = process.communicate()[1]
        assert process.returncode == (-9 if number == signal.SIGKILL else 75), err
        assert "Traceback" not in err
    assert spawn(*command, before=KILLED_WHILE_WRITING).wait() == -9
    assert list(tmp_path.glob("checkpoints/*/.*.part"))
    values, resumed_from = finish(spawn(*command))
    assert values == unbroken and 0 < resumed_from < 300_000
    assert not (tmp_path / "checkpoints").exists()


def test_resuming_on_another_number_of_devices(spawn, tmp_path, unbroken):
    command = (*STUDY, "--out", tmp_path, "--checkpoint-every", 0)
    process = spawn(*command, before=SLOWLY)
    await_checkpoint(process, tmp_path)
    process.kill()
    process.wait()
    values, resumed_from = finish(spawn(*command, JAX_NUM_CPU_DEVICES="3"))
    assert values == unbroken and 0 < resumed_from < 300_000


def test_two_processes_of_which_one_is_killed(spawn, tmp_path, unbroken):
    def job(before=""):
        address = f"127.0.0.1:{free_port()}"
        command = (*STUDY, "--out", tmp_path, "--checkpoint-every", 0, "--coordinator", address)
        command += ("--processes", 2, "--process-id")
        return [spawn(*command, k, before=before, no_proxy="127.0.0.1") for k in range(2)]

    first, second = job(SLOWLY)
    await_checkpoint(second, tmp_path, "part-1-of-2")
    for process in (second, first):  # a queue ends the job when one task dies
        process.kill()
        process.wait()
    results = [finish(process) for process in job()]
    assert results[0][0] == results[1][0] == unbroken and 0 < results[1][1] < 300_000
    assert jaxres.Study.open(tmp_path).objectives().to_dict("list") == unbroken


def test_slurms_variables_start_a_distributed_job_only_under_srun(monkeypatch):
    calls = []
    monkeypatch.setattr("jax.distributed.initialize", lambda *given, **_: calls.append(given))
    monkeypatch.setattr("jax.config.update", lambda *_: None)
    for name, value in {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "4", "SLURM_PROCID": "2"}.items():
        monkeypatch.setenv(name, value)
    joining.join(None, None, None)
    monkeypatch.setenv("SLURM_STEP_NODELIST", "localhost")
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    joining.join(None, 1, None)
    joining.join(None, None, None)
    assert calls == [(None, 4, 2)]


def test_shards_merge_and_a_missing_or_repeated_one_is_noticed(cli, tmp_path):
    study = ("compare", "four-reservoir", "-a", "de", "--runs", 4, "--evaluations", 2000, "--json")
    cli(*study, "--out", tmp_path / "a", "--shard", "1/3")
    cli(*study, "--out", tmp_path / "a", "--shard", "3/3")
    assert "missing shards: 2/3" in cli("merge", tmp_path / "a", status=2).err
    cli(*study, "--out", tmp_path / "b", "--shard", "2/3")
    cli(*study, "--out", tmp_path / "c", "--shard", "2/3", "--seed", 1)
    assert "repeated" in cli("merge", *(tmp_path / name for name in "abb"), status=2).err
    assert "seed was 0" in cli("merge", *(tmp_path / name for name in "ac"), status=2).err
    merged = cli("merge", tmp_path / "a", tmp_path / "b", "--out", tmp_path / "all", "--json")
    assert merged.json["algorithms"] == cli(*study).json["algorithms"]


@pytest.fixture
def stopped(tmp_path, monkeypatch):
    """A sweep stopped twice, so that its folder holds two checkpoints."""

    def study(**options):
        return jaxres.sweep(
            "ackley", "de", {"scale": [0.4, 0.6]}, **SMALL | {"out": tmp_path} | options
        )

    chunk = Runner._chunk
    with monkeypatch.context() as patch:
        patch.setattr(Runner, "_chunk", lambda self, team: (chunk(self, team), self.halt.set()))
        for _ in range(2):
            with pytest.raises(jaxres.Interrupted):
                study()
    return study


@pytest.mark.parametrize(
    "damage", [lambda raw: raw[:-99], lambda raw: raw[:9000] + b"flip" + raw[9004:]]
)
def test_a_damaged_checkpoint_falls_back_to_the_one_before(stopped, tmp_path, damage):
    newest = max(tmp_path.glob("checkpoints/*/*.npz"))
    newest.write_bytes(damage(newest.read_bytes()))
    with pytest.warns(UserWarning, match="damaged"):
        resumed = stopped()
    assert resumed.resumed_from > 0 and resumed.objectives().equals(stopped(out=None).objectives())


def test_changed_settings_a_second_job_and_a_full_disk_lose_nothing(stopped, tmp_path, monkeypatch):
    def files():
        return {path: path.read_bytes() for path in tmp_path.rglob("*.*") if path.is_file()}

    before = files()
    with pytest.raises(jaxres.InputError, match="seed was 0, and is now 4"):
        stopped(seed=4)
    same = stopped(out=None)
    for options in ({}, {"shard": (0, 2)}, {"seed": 4, "overwrite": True}):
        held = folders.claim(tmp_path, same.spec, same.problem, False)
        with held, pytest.raises(jaxres.InputError, match="another job"):
            stopped(**options)

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(jaxres.InputError, match="No space left"):
            stopped()
    assert files() == before
    (tmp_path / "notes.txt").write_text("mine")
    assert stopped(seed=4, overwrite=True).resumed_from == 0
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_time_limit_stops_and_saves(tmp_path):
    jaxres.compare("ackley", "de", **SMALL)  # compiles
    with pytest.raises(jaxres.Interrupted, match="time limit"):
        jaxres.compare(
            "ackley", "de", out=tmp_path, time_limit=3, **SMALL | {"evaluations": 10**10}
        )
    assert list(tmp_path.glob("checkpoints/*/*.npz"))


def test_a_saved_study_opens_in_xarray_and_in_jaxres(tmp_path):
    study = jaxres.compare("gorganrood", "de", out=tmp_path, **SMALL)
    with xr.open_dataset(tmp_path / "study.nc") as data:
        assert data.attrs["format"] == 1 and "jax" in json.loads(data.attrs["versions"])
        assert (
            data["problem.system.inflow"].sel(reservoir="voshmgir")
            == study.problem.system.inflow[1]
        ).all()
    opened = jaxres.Study.open(tmp_path)
    assert opened.summary().equals(study.summary()) and opened.best().storage.equals(
        study.best().storage
    )
    wetter = study.problem.replace(
        system=study.problem.system.replace(inflow=2 * study.problem.system.inflow)
    )
    with pytest.raises(jaxres.InputError, match=r"problem\.system\.inflow has changed"):
        jaxres.compare(wetter, "de", out=tmp_path, **SMALL)


@pytest.mark.parametrize("status", [0, 2, 75])
@pytest.mark.parametrize(("name", "job"), [("gpu", "90"), ("hosts", "90"), ("array", "83_7")])
def test_an_sbatch_example_is_a_valid_command_and_requeues_when_stopped(name, job, status):
    from jaxres.cli.arguments import parser

    script = Path(__file__).parent.parent / "docs" / "examples" / f"{name}.sbatch"
    stubs = f"""
    srun() {{ while [ "$1" != jaxres ]; do shift; done; shift; echo "$@"; return {status}; }}
    scontrol() {{ echo "$@"; }}
    source "$0"
    """
    variables = {"SLURM_JOB_ID": "90", "SLURM_ARRAY_JOB_ID": "83", "SLURM_ARRAY_TASK_ID": "7"}
    done = subprocess.run(
        ["bash", "-c", stubs, script], env=os.environ | variables, text=True, capture_output=True
    )
    command, *asked = done.stdout.splitlines()
    assert parser().parse_args(command.split()).out is not None
    assert (done.returncode, asked) == (status, [f"requeue {job}"] * (status == 75))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def srun_shell(port):
    """What `srun -n 4 --pty bash` leaves in the environment, for a step on this machine."""
    step = {"JOB_ID": 7, "STEP_NODELIST": "127.0.0.1", "STEP_NUM_TASKS": 4, "NTASKS": 4}
    slurm = {f"SLURM_{key}": str(x) for key, x in (step | {"PROCID": 0, "LOCALID": 0}).items()}
    return slurm | {
        "JAX_COORDINATOR_PORT": str(port),
        "JAX_COORDINATOR_BIND_ADDRESS": f"127.0.0.1:{port}",
        "no_proxy": "127.0.0.1",
    }


def test_in_an_srun_shell_it_says_what_it_waits_for_and_heeds_ctrl_c(spawn):
    process = spawn(*STUDY, **srun_shell(free_port()))
    said = next(line for line in process.stderr if line.startswith("jaxres:"))
    assert "waiting" in said and "has 4" in said and "--processes 1" in said
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130


def test_a_coordinator_port_in_use_is_an_error(cli, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        flags = ("--coordinator", f"127.0.0.1:{port}", "--processes", 2, "--process-id", 0)
        assert f"port {port}" in cli(*STUDY, *flags, status=2).err
        for name, value in srun_shell(port).items():
            monkeypatch.setenv(name, value)
        assert "already in use" in cli(*STUDY, status=2).err


@pytest.mark.parametrize(
    ("slurm", "groups", "megabytes"),
    [
        ({}, {}, 9000),
        ({"MEM_PER_NODE": "0"}, {}, 9000),
        ({"MEM_PER_NODE": "4000", "TASKS_PER_NODE": "4"}, {}, 4000),  # a batch script, alone
        ({"MEM_PER_NODE": "4000", "STEP_TASKS_PER_NODE": "4(x2),2", "NODEID": "1"}, {}, 1000),
        ({"MEM_PER_NODE": "4000", "STEP_TASKS_PER_NODE": "4(x2),2", "NODEID": "2"}, {}, 2000),
        ({"MEM_PER_CPU": "100", "CPUS_ON_NODE": "8", "STEP_TASKS_PER_NODE": "2"}, {}, 400),
        ({"MEM_PER_CPU": "100", "CPUS_PER_TASK": "3"}, {}, 300),
        ({"MEM_PER_GPU": "700", "GPUS_ON_NODE": "2"}, {}, 1400),
        ({}, {"job/memory.max": 500, "job/step/memory.max": 800}, 500),
        ({}, {"memory/job/memory.limit_in_bytes": 600, "other/memory.max": 1}, 600),
    ],
)
def test_the_memory_limit(tmp_path, monkeypatch, slurm, groups, megabytes):
    (tmp_path / "own").write_text("4:memory:/job/step\n3:cpu:/other\n0::/job/step/task\n")
    for name, limit in {"job/step/task/memory.max": None, **groups}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("max\n" if limit is None else f"{limit << 20}\n")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_installed", lambda: 9000 << 20)
    monkeypatch.setattr(os, "environ", {f"SLURM_{name}": x for name, x in slurm.items()})
    assert memory.host_memory() == megabytes << 20


def supply():
    return one_dam(6, "supply", inflow=[9, 0, 1, 7, 0, 2], demand=[3, 5, 6, 4, 6, 5])


def variance():
    return supply().replace(objective=lambda flows: jnp.var(flows.release - jnp.arange(6)))


@pytest.mark.parametrize("build", [supply, variance])
def test_polishing_stops_at_the_time_limit_and_every_job_takes_it_further(
    tmp_path, monkeypatch, build
):
    monkeypatch.setattr("jaxres.search.polishing._GROUP_VARIABLES", 12)  # two runs to a group
    monkeypatch.setattr("jaxres.solvers.corridor._SHORT_WORK", 12 * 49 * 100)  # 100 passes a step
    problem, options = build(), {"runs": 4, "evaluations": 200, "polish": True, "progress": False}
    unbroken = jaxres.compare(problem, "de", **options)

    schedules = Polisher.schedules

    def out_of_time(*arguments):
        patch.setattr("jaxres.search.cluster.Stop.reason", "the time limit")
        return schedules(*arguments)

    monkeypatch.setattr(Polisher, "schedules", out_of_time)
    # With a corridor, each group takes two steps of it and one for each run. Gradients take one.
    for _ in range(2 * (4 if build is supply else 1)):
        with monkeypatch.context() as patch, pytest.raises(jaxres.Interrupted, match="time limit"):
            jaxres.compare(problem, "de", out=tmp_path, **options)
    with monkeypatch.context() as patch:
        resumed = jaxres.compare(problem, "de", out=tmp_path, **options)
    assert resumed.data["release"].equals(unbroken.data["release"])
    assert (resumed.data["objective"] < resumed.data["objective_before_polish"]).all()


def test_a_signal_stops_a_polish_within_a_step(tmp_path, monkeypatch):
    from jaxres.solvers.linearised import Linearised

    programs, optimise = [], Linearised.optimise

    def signalled(self, *arguments):
        if arguments:  # a finish, and not the bound
            programs.append(signal.raise_signal(signal.SIGTERM))
        return optimise(self, *arguments)

    monkeypatch.setattr(Linearised, "optimise", signalled)
    with pytest.raises(jaxres.Interrupted, match="SIGTERM"):
        jaxres.compare(supply(), "de", runs=2, evaluations=200, polish=True, out=tmp_path)
    assert len(programs) == 1 and not (tmp_path / "study.nc").exists()


DECOMPOSING = """
import jax, jax.numpy as jnp, jaxres
from jaxres.search.devices import cores

class Decomposing(jaxres.Algorithm):
    name = "decomposing"

    def init(self, key, position, cost):
        return position.mean(0), jnp.cov(position.T)

    def ask(self, key, state, clock):
        values, vectors = jnp.linalg.eigh(state[1])
        noise = jax.random.normal(key, (self.population, len(values)), values.dtype)
        return jnp.clip(state[0] + (noise * jnp.sqrt(abs(values))) @ vectors.T, 0, 1), state

    def tell(self, key, state, candidate, cost, clock):
        best = candidate[jnp.argsort(cost)[:25]]
        return best.mean(0), 0.9 * state[1] + 0.1 * jnp.cov(best.T)

def bowl(x):
    return jnp.sum(x**2)

def solving(x):
    return jnp.sum(jnp.linalg.solve(jnp.outer(x, x) + jnp.eye(len(x)), x) ** 2)

# Several decompositions at once in one program, and a problem that has a batch of its own.
entrants = [Decomposing(bounds=rule) for rule in ("clip", "halfway", "reflect")]
for function, algorithms, device in [
    (bowl, entrants[:1], "cpu"), (bowl, entrants, "cpu-as-gpu"), (solving, entrants[:1], "cpu")
]:
    problem = jaxres.Problem.from_function(function, [-1] * 120, 1)
    budget = {"runs": 2 * cores(), "evaluations": 3000, "progress": False}
    study = jaxres.compare(problem, algorithms, device=device, **budget)
    assert (study.data["evaluations"] == 3000).all()
"""


def test_an_optimiser_may_call_lapack_on_every_core():
    subprocess.run([sys.executable, "-c", DECOMPOSING], check=True, timeout=200)


def test_a_truncated_entry_leaves_the_compilation_cache(spawn, tmp_path):
    def errors():
        cache = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
        process = spawn("check", "gorganrood", **cache)
        err = process.communicate()[1]
        assert process.returncode == 0
        return err

    errors()
    entries = {path: path.read_bytes() for path in tmp_path.glob("*-cache")}
    damaged = max(entries, key=lambda path: len(entries[path]))
    damaged.write_bytes(entries[damaged][:100])
    assert "cache" not in errors()
    assert damaged.stat().st_size > 100
    assert all(path.read_bytes() == raw for path, raw in entries.items() if path != damaged)
