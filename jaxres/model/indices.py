"""How well releases meet a demand."""

from typing import Any

import numpy as np

from jaxres.arrays import Floats, Mask

INDICES = (
    "volumetric_reliability",
    "time_reliability",
    "resilience",
    "vulnerability",
    "sustainability",
)
THRESHOLD = 0.9  # a period fails below this share of what is wanted
WORST_PERIOD = "worst-period"  # the usual kind of vulnerability; the other is "mean-of-failures"


def has_failed(share: Any, threshold: float) -> Any:
    return share < threshold - 1e-9


def indices(
    delivered: Floats, demand: Floats, threshold: float = THRESHOLD, kind: str = WORST_PERIOD
) -> dict[str, float]:
    """The INDICES of one reservoir, with that `kind` of vulnerability.

    Sustainability is time reliability × resilience × (1 − vulnerability), after Loucks (1997).
    """
    met = np.clip(delivered, 0, demand)
    share = np.divide(met, demand, out=np.ones_like(met), where=demand > 0)
    failed = has_failed(share, threshold)
    reliability = 1 - failed.mean()
    resilience = (failed[:-1] & ~failed[1:]).sum() / failed.sum() if failed.any() else 1.0
    vulnerability = 1 - share.min() if kind == WORST_PERIOD else _mean_depth(share, failed)
    values = (
        met.sum() / demand.sum(),
        reliability,
        resilience,
        vulnerability,
        reliability * resilience * (1 - vulnerability),
    )
    return dict(zip(INDICES, map(float, values), strict=True))


def _mean_depth(share: Floats, failed: Mask) -> float:
    """The mean, over each unbroken spell of failed periods, of its deepest cut."""
    if not failed.any():
        return 0.0
    starts = np.flatnonzero(failed & ~np.r_[False, failed[:-1]])
    # From one start to the next, the periods that pass are all above those that fail.
    return float(1 - np.minimum.reduceat(share, starts).mean())
