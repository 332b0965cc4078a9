"""Try jaxres on a GPU: hold its results against the CPU's, and time both.

python benchmarks/card.py

It takes at most five minutes, needs no network and no other file, and prints tables for
docs/gpus.md. It exits 1 if a result is wrong or the time ran out, and 2 if there is no GPU.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # a second process shares the card
os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"  # so that compiling is timed, and done afresh

import jax
import numpy as np

import jaxres
from jaxres import policies


class Size(NamedTuple):
    demo: str
    algorithms: str
    runs: int
    evaluations: int
    years: int
    stretch: int | str
    stretched_evaluations: int
    traces: int
    timed_runs: tuple[int, ...]
    timed_seconds: float


FULL = Size(
    "four-reservoir", "css,depso,pso,de,rcfo", 10, 500_000, 40, "auto", 500_000, 50, (10, 1000), 1.5
)
SMALL = Size("rosenbrock", "de", 2, 1_500_000, 3, 4, 300_000, 2, (2,), 0.05)
# A search magnifies a difference in the last digit, so only its first costs agree closely.
FIRST_COSTS = {64: 1e-9, 32: 1e-4}
FINAL_MEANS = 0.01


@dataclass
class Findings:
    jobs: list[list[str]] = field(default_factory=list)
    rates: list[list[str]] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    hardware: dict[str, str] = field(default_factory=dict)

    def hold(self, is_right: Any, fault: str) -> None:
        if not is_right:
            self.faults.append(fault)

    def show(self) -> None:
        print(f"{' beside '.join(self.hardware.values())}, with JAX {jax.__version__}.")
        seconds = ["GPU: whole wait, s", "of which search", "CPU: whole wait, s", "of which search"]
        _table(["", *seconds, "GPU: mean", "CPU: mean"], self.jobs)
        rates = ["GPU: million evaluations a second", "CPU", "GPU over CPU"]
        _table(["DE on the demo's problem", *rates], self.rates)
        print()
        print("\n".join(f"FAILED: {fault}" for fault in self.faults) or "Every check passed.")
        sys.stdout.flush()


def _table(heading: list[str], rows: list[list[str]]) -> None:
    print()
    for row in (heading, ["---", *["--:"] * (len(heading) - 1)], *rows):
        print(f"| {' | '.join(row)} |")


def lake(years: int) -> dict[str, Any]:
    """Synthetic: a lake that cannot quite meet its demand."""
    months, rng = 12 * years, np.random.default_rng(0)
    season = 1 + 0.8 * np.sin(2 * np.pi * np.arange(months) / 12)
    inflow = 100 * season * rng.lognormal(-0.06, 0.35, years).repeat(12)
    storage = {"max": 900, "initial": 500}
    return {
        "synthetic": True,
        "time": {"periods": months},
        "objective": "shortage",
        "reservoir": [{"name": "lake", "inflow": inflow, "storage": storage, "demand": 125}],
    }


class Trial:
    def __init__(self, size: Size, card: str) -> None:
        self.size, self.devices, self.found = size, (card, "cpu"), Findings()
        self.budget = {"runs": size.runs, "evaluations": size.evaluations, "progress": False}

    def agree_at_first(self, name: str, studies: list[jaxres.Study], precision: int) -> None:
        firsts = [study.data["history"].to_numpy()[..., 0] for study in studies]
        is_close = np.allclose(*firsts, rtol=FIRST_COSTS[precision], atol=0)
        self.found.hold(is_close, f"{name}: the first populations' costs differ from the CPU's")

    def job(self, name: str, run: Callable[[str], jaxres.Study]) -> jaxres.Study:
        """On the card, whose study it returns, and on the CPU."""
        print(f"{name} ...", file=sys.stderr, flush=True)
        studies, cells = [], []
        for device in self.devices:
            began = time.perf_counter()
            studies.append(study := run(device))
            cells += [f"{time.perf_counter() - began:.1f}", f"{study.seconds['run']:.1f}"]
            self.found.hardware[device] = study.data.attrs["devices"]
            self.found.hold(study.data["feasible"].all(), f"{name}: infeasible on the {device}")
        means = [study.objectives().mean().to_numpy() for study in studies]
        self.agree_at_first(name, studies, 64)
        is_close = np.allclose(*means, rtol=FINAL_MEANS, atol=1e-6)
        self.found.hold(is_close, f"{name}: the means are {means[0]}, and on the CPU {means[1]}")
        self.found.jobs.append([name, *cells, *(f"{mean.mean():.7g}" for mean in means)])
        return studies[0]

    def demo(self, device: str, **more: Any) -> jaxres.Study:
        size = self.size
        return jaxres.compare(size.demo, size.algorithms, device=device, **self.budget, **more)

    def stretches(self, device: str) -> jaxres.Study:
        record, stretch = lake(self.size.years), self.size.stretch
        budget = self.budget | {"evaluations": self.size.stretched_evaluations}
        return jaxres.compare(record, "de", stretch=stretch, device=device, **budget)

    def rule(self, device: str) -> jaxres.Study:
        years, traces = self.size.years, {"ensemble": "bootstrap", "traces": self.size.traces}
        options = {"device": device, "progress": False, "foresight": False, **traces}
        return policies.fit_policy(lake(years), "hedging", 12 * (years * 3 // 4), **options).study

    def resume(self, unbroken: jaxres.Study) -> None:
        """Stop the demo, and finish it in another process, which compiles for itself."""
        print("A stop and a resume ...", file=sys.stderr, flush=True)
        size, card, limit = self.size, self.devices[0], unbroken.seconds["run"] / 4
        with tempfile.TemporaryDirectory() as folder:
            while not any(Path(folder).glob("checkpoints/*/*.npz")):
                with suppress(jaxres.Interrupted):
                    self.demo(card, out=folder, time_limit=limit)
                    return self.found.hold(False, "the demo ended before it could be stopped")
                limit *= 1.5
            command = [sys.executable, "-m", "jaxres", "compare", size.demo, "-a", size.algorithms]
            flags = {"runs": size.runs, "evaluations": size.evaluations, "device": card}
            command += [f"--{name}={value}" for name, value in (flags | {"out": folder}).items()]
            done = subprocess.run(command, capture_output=True, text=True)
            if done.returncode:
                return self.found.hold(False, f"the resumed demo failed: {done.stderr}")
            resumed = jaxres.Study.open(folder)
        is_same = resumed.data["history"].equals(unbroken.data["history"])
        self.found.hold(is_same, "the resumed demo differs from the unbroken one")
        verdict = "bit for bit" if is_same else "differs"
        self.found.jobs.append(["The demo, stopped and resumed", *[""] * 4, verdict, ""])

    def rate(self, runs: int, precision: int) -> None:
        name = f"{runs:,} runs, float{precision}"
        print(f"{name} ...", file=sys.stderr, flush=True)
        studies = [self.timed(device, runs, precision) for device in self.devices]
        self.agree_at_first(name, studies, precision)
        gpu, cpu = (int(one.data["evaluations"].sum()) / one.seconds["run"] for one in studies)
        self.found.rates.append([name, f"{gpu / 1e6:.3g}", f"{cpu / 1e6:.3g}", f"{gpu / cpu:.2g}"])

    def timed(self, device: str, runs: int, precision: int) -> jaxres.Study:
        """With a budget that is raised until the search lasts long enough to time."""
        options = {"runs": runs, "precision": precision, "device": device, "progress": False}
        evaluations, wanted = 5000, self.size.timed_seconds
        while True:
            study = jaxres.compare(self.size.demo, "de", evaluations=evaluations, **options)
            if study.seconds["run"] > wanted:
                return study
            evaluations = int(evaluations * min(1.5 * wanted / study.seconds["run"], 50))

    def run(self) -> None:
        years, traces = self.size.years, self.size.traces
        demo = self.job("The demo", self.demo)
        self.job(f"{years} synthetic years in stretches, by DE", self.stretches)
        self.job(f"A hedging rule for them, on {traces} traces", self.rule)
        self.resume(demo)
        for runs in self.size.timed_runs:
            for precision in (64, 32):
                self.rate(runs, precision)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--device", choices=("gpu", "cpu-as-gpu"), default="gpu")
    parser.add_argument("--small", action="store_true", help="only to see that this script works")
    parser.add_argument("--minutes", type=float, default=5, help="after which it gives up")
    args = parser.parse_args()
    trial = Trial(SMALL if args.small else FULL, args.device)

    def give_up() -> None:
        trial.found.faults.append("the time ran out; for the rest, raise --minutes")
        trial.found.show()
        os._exit(1)  # a compiler cannot be interrupted

    timer = threading.Timer(60 * args.minutes - 5, give_up)  # less the time for imports
    timer.start()
    try:
        trial.run()
    except jaxres.InputError as error:
        print(f"card.py: {error}", file=sys.stderr)
        return 2
    finally:
        timer.cancel()
    trial.found.show()
    return 1 if trial.found.faults else 0


if __name__ == "__main__":
    sys.exit(main())
