"""Write the seeded synthetic inflows of karun, gorganrood and the `jaxres init` example."""

from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parent.parent
# Shares of a year's flow, from April.
ZAGROS = np.array([1151, 1028, 569, 349, 225, 165, 136, 207, 360, 397, 568, 796])
ALBORZ = np.array([22, 15, 6, 3, 3, 3, 4, 5, 6, 8, 10, 15])


def write(path: str, start: str, years: int, shares: np.ndarray, means: dict[str, float]) -> None:
    """Lognormal years with the Dez record's variation (0.31) and lag-one correlation (0.40)."""
    rng = np.random.default_rng(0)
    wetness = [rng.normal()]
    for _ in range(years - 1):
        wetness.append(0.4 * wetness[-1] + np.sqrt(1 - 0.4**2) * rng.normal())
    annual = np.exp(0.304 * np.array(wetness) - 0.304**2 / 2)
    basin = np.outer(annual, shares / shares.sum()).ravel()
    flows = {
        name: mean * basin * rng.lognormal(-0.005, 0.1, len(basin)) for name, mean in means.items()
    }
    table = pd.DataFrame(flows, pd.date_range(start, periods=len(basin), freq="MS", name="date"))
    title = "# Synthetic inflows in MCM a month. Not a record of any river.\n"
    (ROOT / path).write_text(title + table.to_csv(float_format="%.2f"))


if __name__ == "__main__":
    karun = {"karun-1": 10_000.0, "godar": 600, "dez": 5951}
    write("problems/karun-synthetic.csv", "1986-04", 20, ZAGROS, karun)
    gorganrood = {"golestan": 125.0, "voshmgir": 85}
    write("problems/gorganrood-synthetic.csv", "2007-04", 5, ALBORZ, gorganrood)
    write("jaxres/cli/example.csv", "2000-04", 20, ZAGROS, {"upper": 600.0, "lower": 90})
