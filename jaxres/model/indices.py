"""How well releases meet a demand."""

import numpy as np

from jaxres.arrays import Floats

INDICES = (
    "volumetric_reliability",
    "time_reliability",
    "resilience",
    "vulnerability",
    "sustainability",
)


def indices(delivered: Floats, demand: Floats, threshold: float = 0.9) -> dict[str, float]:
    """The INDICES of one reservoir. A period fails below `threshold` of its demand.

    Sustainability is time reliability × resilience × (1 − vulnerability), after Loucks (1997).
    """
    met = np.clip(delivered, 0, demand)
    share = np.divide(met, demand, out=np.ones_like(met), where=demand > 0)
    failed = share < threshold - 1e-9
    reliability = 1 - failed.mean()
    resilience = (failed[:-1] & ~failed[1:]).sum() / failed.sum() if failed.any() else 1.0
    vulnerability = 1 - share.min()
    values = (
        met.sum() / demand.sum(),
        reliability,
        resilience,
        vulnerability,
        reliability * resilience * (1 - vulnerability),
    )
    return dict(zip(INDICES, map(float, values), strict=True))
