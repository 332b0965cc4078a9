"""The command ends when it is asked to, whatever it is doing, and says when it cannot write."""

import json
import os
import signal
import subprocess
import sys

import pytest

# Each stands for a step that hears nothing. The sleep is libc's, which Python cannot cut short.
DEAF = """
import ctypes, signal, sys
import jaxres.cli.watchdog as watchdog, jaxres.cli.startup as startup
from jaxres.runner.cluster import Stop
watchdog.GRACE_SECONDS = 0.5

def deaf(*_):
    print("deaf", file=sys.stderr, flush=True)
    while True:
        ctypes.CDLL(None).sleep(100)

def deaf_while_listening(*_):
    with Stop(None).on_signals():
        deaf()
"""


@pytest.mark.parametrize(
    ("step", "name"), [("deaf", "SIGUSR1"), ("deaf_while_listening", "SIGTERM")]
)
def test_a_signal_ends_any_step_with_75(spawn, step, name):
    job = spawn("solve", "four-reservoir", "--json", before=f"{DEAF}startup.prepare = {step}")
    assert job.stderr.readline() == "deaf\n"
    job.send_signal(getattr(signal, name))
    out, _ = job.communicate(timeout=60)
    assert job.returncode == 75 and f"stopped by {name}" in json.loads(out)["error"]


def test_the_time_limit_holds_through_a_step_that_cannot_be_interrupted(spawn, tmp_path):
    flags = ("--train-until", "2010-03-31", "--time-limit", 0.5, "--out", tmp_path)
    job = spawn("policy", "gorganrood", *flags, before=f"{DEAF}startup.prepare = deaf")
    _, err = job.communicate(timeout=60)
    assert job.returncode == 75 and "stopped by the time limit" in err


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no full device")
@pytest.mark.parametrize("redirection", ["> /dev/full", ">&-"])
def test_output_that_cannot_be_written_is_one_line(redirection):
    command = f"{sys.executable} -m jaxres list --json {redirection}"
    ended = subprocess.run(command, shell=True, capture_output=True, text=True)
    assert ended.returncode == 2 and ended.stderr.count("\n") == 1
    assert "cannot write to standard output" in ended.stderr
