"""Join the other processes of a job, in a way that can be understood and interrupted."""

import os
import re
import socket
import threading
import time
from concurrent.futures import Future, wait
from typing import NoReturn

import jax

from jaxres.cli import output
from jaxres.errors import InputError
from jaxres.machine import own_cards
from jaxres.runner.cluster import Stop

_HEARTBEAT_SECONDS = 60
_QUIET_SECONDS, _PATIENCE_SECONDS = 2, 300
_ALONE = "To run alone, add --processes 1"


def join(
    coordinator: str | None,
    processes: int | None,
    process_id: int | None,
    time_limit: float | None = None,
) -> None:
    """The processes are named by the arguments, or else by Slurm's variables."""
    given = (coordinator, processes, process_id)
    tasks = os.environ.get("SLURM_STEP_NUM_TASKS") or os.environ.get("SLURM_NTASKS", "1")
    # The step's variables exist only under srun, so a batch script alone never waits for peers.
    in_step = "SLURM_STEP_NODELIST" in os.environ and tasks.isdecimal() and int(tasks) > 1
    if (processes == 1 and not process_id) or (not in_step and given == (None, None, None)):
        return
    if in_step:
        processes = int(tasks) if processes is None else processes
        process_id = int(os.environ.get("SLURM_PROCID", 0)) if process_id is None else process_id
    elif None in given:
        raise InputError("give --coordinator, --processes and --process-id together")
    if processes is None or process_id is None or not 0 <= process_id < processes:
        raise InputError("--process-id must be from 0 to one less than --processes")
    if coordinator is not None:
        _host_and_port(coordinator)
    if process_id == 0:
        _check_free(*_listening_address(coordinator))

    place = coordinator or "the step's first node"
    source = "Slurm's step has" if in_step and given[1] is None else "the job has"
    waiting = f"process {process_id} is waiting at {place} for the others: {source} {processes}"
    patience = min(_PATIENCE_SECONDS, time_limit or _PATIENCE_SECONDS)
    cards = own_cards() if in_step and "JAX_LOCAL_DEVICE_IDS" not in os.environ else None
    _await(_connecting(coordinator, processes, process_id, cards), waiting, patience)


def _host_and_port(address: str) -> tuple[str, int]:
    match = re.fullmatch(r"(.+):(\d{1,5})", address)
    if not match or not 0 < int(match[2]) < 2**16:
        raise InputError(f"the coordinator must be HOST:PORT, not {address!r}")
    return match[1].strip("[]"), int(match[2])


def _listening_address(coordinator: str | None) -> tuple[str, int]:
    """Where JAX will listen. The empty host is every interface."""
    if address := coordinator or os.environ.get("JAX_COORDINATOR_BIND_ADDRESS"):
        return _host_and_port(address)
    if address := os.environ.get("JAX_COORDINATOR_ADDRESS"):
        return "", _host_and_port(address)[1]
    by_job = 2**16 - 2**12 + int(os.environ.get("SLURM_JOB_ID", 0)) % 2**12
    return "", int(os.environ.get("JAX_COORDINATOR_PORT") or by_job)


def _check_free(host: str, port: int) -> None:
    """JAX ends the process with a segmentation fault if it cannot listen."""
    try:
        family = socket.AF_INET6 if ":" in host and socket.has_dualstack_ipv6() else socket.AF_INET
        host = "" if host == "::" and family == socket.AF_INET else host
        with socket.socket(family) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((host, port))
    except OSError as error:
        raise InputError(
            f"the coordinator cannot listen on port {port} of {host or 'this node'}: "
            f"{error.strerror}. Give every process another --coordinator HOST:PORT, "
            "or under Slurm set JAX_COORDINATOR_PORT"
        ) from None


def _connecting(
    coordinator: str | None, processes: int, process_id: int, cards: list[int] | None
) -> Future[None]:
    """In a thread of its own, because JAX waits where no signal reaches it."""
    connected: Future[None] = Future()

    def connect() -> None:
        try:
            jax.distributed.initialize(
                coordinator,
                processes,
                process_id,
                local_device_ids=cards,
                coordinator_bind_address=coordinator,
                heartbeat_timeout_seconds=_HEARTBEAT_SECONDS,
                initialization_timeout=_PATIENCE_SECONDS + 30,  # after which it would abort
            )
            connected.set_result(None)
        except Exception as error:
            connected.set_exception(InputError(f"could not join the other processes: {error}"))

    # Processes share nothing but results, which go through the coordinator.
    jax.config.update("jax_cpu_collectives_implementation", None)
    threading.Thread(target=connect, daemon=True).start()
    return connected


def _await(connected: Future[None], waiting: str, patience: float) -> None:
    began, has_said, stop = time.monotonic(), False, Stop(None)
    with stop.on_signals():
        while not wait([connected], 0.1).done:
            waited = time.monotonic() - began
            if waited > _QUIET_SECONDS and not has_said:
                output.say(f"jaxres: {waiting}, and each must run this command. {_ALONE}")
                has_said = True
            if waited > patience:
                _leave(f"the other processes did not join within {patience:.0f} s. {_ALONE}", 2)
            if stop.signal:
                status = 130 if stop.signal == "SIGINT" else 75
                _leave(f"stopped by {stop.signal} while waiting for the other processes", status)
    connected.result()


def _leave(reason: str, status: int) -> NoReturn:
    """At once: an orderly exit would wait for the connection. Nothing has been written yet."""
    output.say(f"jaxres: {reason}")
    os._exit(status)
