"""Slurm's variables, the example scripts, and joining a job."""

import os
import signal
import socket
import subprocess
from pathlib import Path

import pytest
from examples import free_port

from jaxres import machine
from jaxres.cli import joining

STUDY = ("compare", "rosenbrock", "-a", "de")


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


@pytest.mark.parametrize(
    ("tasks", "task", "visible", "more", "cards"),
    [
        ("1(x2)", 0, "0,1,2,3", {}, [0, 1, 2, 3]),
        ("2(x2)", 1, "4,5,6,7", {}, [1, 3]),
        ("4(x2)", 2, "0,1,2,3", {}, [2]),
        ("4", 3, "0,1", {}, [1]),
        ("2", 1, "2,3", {"SLURM_GPUS_PER_TASK": "2"}, [0, 1]),
        ("2", 1, "0,1", {"JAX_LOCAL_DEVICE_IDS": "0"}, None),
        ("2", 1, "", {}, None),
    ],
)
def test_a_nodes_tasks_share_out_its_cards(monkeypatch, tasks, task, visible, more, cards):
    calls = []
    monkeypatch.setattr("jax.distributed.initialize", lambda *_, **named: calls.append(named))
    monkeypatch.setattr("jax.config.update", lambda *_: None)
    step = {"STEP_NODELIST": "a", "STEP_NUM_TASKS": 4, "PROCID": 1, "LOCALID": task}
    slurm = {f"SLURM_{key}": str(x) for key, x in (step | {"STEP_TASKS_PER_NODE": tasks}).items()}
    for name, value in (slurm | more | {"CUDA_VISIBLE_DEVICES": visible}).items():
        monkeypatch.setenv(name, value)
    joining.join(None, None, None)
    assert calls[0]["local_device_ids"] == cards


@pytest.mark.parametrize("status", [0, 2, 75])
@pytest.mark.parametrize(("name", "job"), [("gpu", "90"), ("hosts", "90"), ("array", "83_7")])
def test_an_sbatch_example_is_a_valid_command_and_requeues_when_stopped(name, job, status):
    from jaxres.cli.arguments import parser

    script = Path(__file__).parents[2] / "docs" / "examples" / f"{name}.sbatch"
    assert len(list(script.parent.glob("*.sbatch"))) == 3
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
    args = parser().parse_args(command.split())
    assert args.out is not None and args.device == "gpu"
    assert (done.returncode, asked) == (status, [f"requeue {job}"] * (status == 75))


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
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_installed", lambda: 9000 << 20)
    monkeypatch.setattr(os, "environ", {f"SLURM_{name}": x for name, x in slurm.items()})
    assert machine.host_memory() == megabytes << 20
