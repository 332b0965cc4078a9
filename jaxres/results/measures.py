"""How good a front is, beside the best one known. The indicators are moocore's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxres.arrays import Floats
from jaxres.deferred import moocore
from jaxres.results.points import REFERENCE, Scale

# Each with the sign that makes it a cost.
INDICATORS = {"hypervolume": -1, "igd_plus": 1, "epsilon": 1}


@dataclass(frozen=True)
class Measure:
    """Costs are scaled so that `best` runs from 0 to 1 in each goal.

    With a `reference` point, the hypervolume is in the costs' own units.
    """

    best: Floats
    reference: Floats | None = None

    @cached_property
    def _scale(self) -> Scale:
        return Scale.of(self.best)

    def hypervolume(self, costs: Floats) -> float:
        if not len(costs):
            return 0.0
        if self.reference is None:
            return float(moocore.hypervolume(self._scale(costs), REFERENCE))
        return float(moocore.hypervolume(costs, self.reference))

    @cached_property
    def _most(self) -> float:
        return self.hypervolume(self.best)

    def share(self, hypervolume: float) -> float:
        return hypervolume / self._most if self._most else np.nan

    def __call__(self, costs: Floats) -> dict[str, float]:
        if not len(costs):
            return {"hypervolume": 0.0, "igd_plus": np.nan, "epsilon": np.nan}
        scaled, best = self._scale(costs), self._scale(self.best)
        return {
            "hypervolume": self.hypervolume(costs),
            "igd_plus": float(moocore.igd_plus(scaled, best)),
            "epsilon": float(moocore.epsilon_additive(scaled, best)),
        }
