"""Checkpoints, kills, devices, hosts and shards, with real processes."""

import errno
import json
import os
import random
import signal
import time

import pytest
import xarray as xr
from examples import free_port

import jaxres
from jaxres.runner.runner import Runner
from jaxres.studies import folders

# On a function where no two runs end alike.
STUDY = ("compare", "rosenbrock", "-a", "de,pso", "--runs", 5, "--evaluations", 300_000, "--json")
SMALL = {"runs": 3, "evaluations": 20_000, "progress": False}
# However fast the machine, the study then lasts half a minute, so that a signal comes midway.
SLOWLY = """
import time
from jaxres.runner.runner import Runner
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
    joined, whole = merged.json["algorithms"], cli(*study).json["algorithms"]
    assert joined["de"].pop("seconds") > 0 and whole["de"].pop("seconds") > 0
    assert joined == whole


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
