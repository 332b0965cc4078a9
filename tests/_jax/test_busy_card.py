"""A card that is busy, broken or full, for which a stand-in must do."""

import jax
import pytest

import jaxres
from jaxres.runner.executables import Executables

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
def test_a_card_that_fails_is_reported_in_jaxs_words(spawn, machine, tmp_path):
    unnamed, named = (
        spawn(*SEARCH, *flags, before=machine, JAX_PLATFORMS="")
        for flags in (("--out", tmp_path), ("--device", "gpu"))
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

    monkeypatch.setattr(Executables, "advanced", full)
    with pytest.raises(jaxres.InputError, match=r"--memory.*allocating 9 bytes"):
        jaxres.compare("de-jong", "de", runs=2, evaluations=200, progress=False)
