"""The size of a report, and how soon Chromium shows it.

python benchmarks/report.py [FOLDER ...]

It times synthetic centuries of days, and the report in each folder given. It needs the `browser`
extra, and Chromium on PATH.
"""

import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright

import jaxres
from jaxres.report import outputs, to_markdown
from jaxres.studies import folders

DAYS, REPEATS = 36_524, 5


def century(dams, folder):
    """Every day is drawn afresh, so the numbers hardly compress."""
    rng = np.random.default_rng(0)
    inflow = rng.lognormal(1, 0.8, (dams, DAYS))
    dam = {
        "storage": {"max": 1000, "initial": 800},
        "level": {"storage": [0, 1000], "values": [1100, 1160]},
        "plant": {"capacity_mw": 90, "tailwater_m": 1000},
    }
    lakes = [
        dam | {"name": f"dam {k}", "inflow": row, "demand": rng.uniform(2, 4, DAYS)}
        for k, row in enumerate(inflow)
    ]
    days = {"start": "1901-01-01", "step": "day", "periods": DAYS}
    problem = {"synthetic": True, "time": days, "objective": "shortage", "reservoir": lakes}
    solution = jaxres.simulate(problem, (inflow * rng.uniform(0.5, 1.4, inflow.shape)).T)
    spec = outputs.solution_spec(solution.problem, solution.method, 0)
    with folders.claim(folder, spec, solution.problem, False) as claim:
        claim.publish(outputs.solution_files(solution, spec, ""))
    return folder


def opened(playwright, report):
    """Seconds from asking for the page, in a new browser, which has nothing in its caches."""
    # Chromium refuses to start its sandbox as root.
    options = {"executable_path": shutil.which("chromium"), "chromium_sandbox": os.geteuid() != 0}
    with playwright.chromium.launch(**options) as browser:
        page = browser.new_page(viewport={"width": 1200, "height": 900}, offline=True)
        began = time.perf_counter()
        page.goto(report.resolve().as_uri())
        page.wait_for_function("() => 'ready' in document.body.dataset")
        ready = time.perf_counter() - began
        page.evaluate("document.querySelector('figure[data-chart]').scrollIntoView()")
        page.wait_for_function(
            """() => [...document.querySelectorAll('figure[data-chart]')].every(figure =>
                'drawn' in figure.dataset || !figure.checkVisibility()
                || figure.getBoundingClientRect().top > innerHeight)"""
        )
        return {"ready, s": ready, "a screen of plots, s": time.perf_counter() - began}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        results = {f"synthetic, dams: {n}": century(n, Path(scratch, str(n))) for n in (1, 8)}
        results |= {Path(name).name: Path(name) for name in sys.argv[1:]}
        rows = {}
        for name, folder in results.items():
            report = folder / "report.html"
            times = pd.DataFrame([opened(playwright, report) for _ in range(REPEATS)])
            rows[name] = {"MB": report.stat().st_size / 1e6, **times.median()}
    print(to_markdown(pd.DataFrame(rows).T.round(2).rename_axis("report")))
