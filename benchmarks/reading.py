"""Time and memory to load a problem from a long synthetic record, each in a process of its own.

python benchmarks/reading.py [ROWS ...]
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from jaxres.report import to_markdown

# A heading, a row, and the keys that it needs.
FORMS = {
    "CSV": ("date,flow", "{0:%Y-%m-%d %H:%M},{1:.3f}", {}),
    "USGS RDB": (
        "agency_cd\tsite_no\tdatetime\ttz_cd\t1_00060\t1_00060_cd\n5s\t15s\t20d\t6s\t14n\t10s",
        "USGS\t01234567\t{0:%Y-%m-%d %H:%M}\tPST\t{1:.3f}\tA",
        {"unit": "cfs"},
    ),
    "date in parts": ("year;month;day;hour;minute;flow", "{0:%Y;%m;%d;%H;%M};{1:.0f}", {}),
    "aligned": (
        "Date        Time      Flow     Spill",
        "{0:%d.%m.%Y  %H:%M} {1:9.3f} {1:9.1f}",
        {"column": "flow"},
    ),
}
# Prints the seconds and the peak MB of one load, and the total that it read.
LOAD = """
import re, time, jaxres.io.problem_file
began = time.process_time()
problem = jaxres.load({problem!r})
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(time.process_time() - began, int(peak) / 1024, problem.system.inflow.sum())
"""


def measure(path, keys, days):
    dam = {"name": "a", "benefit": 1, "storage": {"max": 1, "initial": 0}}
    problem = {
        "objective": "benefit",
        "time": {"start": "1900-01-01", "step": "day", "periods": days},
        "reservoir": [dam | {"inflow": {"file": str(path), **keys}}],
    }
    script = LOAD.format(problem=problem)
    seconds, peak, total = map(
        float, subprocess.check_output([sys.executable, "-c", script]).split()
    )
    assert total > 0
    return {"file MB": path.stat().st_size / 2**20, "CPU s": seconds, "peak MB": peak}


if __name__ == "__main__":
    results = {}
    with tempfile.TemporaryDirectory() as folder:
        for rows in map(int, sys.argv[1:] or (400_000, 4_000_000)):
            moments = pd.date_range("1900-01-01", periods=rows, freq="15min").to_pydatetime()
            flows = np.random.default_rng(0).lognormal(4, 1, rows)
            for name, (heading, row, keys) in FORMS.items():
                path = Path(folder) / "record.txt"
                path.write_text("\n".join([heading, *map(row.format, moments, flows)]))
                results[name, f"{rows:,}"] = measure(path, keys, rows // 96)
    print(to_markdown(pd.DataFrame(results).T.round(1).rename_axis(["form", "rows"])))
