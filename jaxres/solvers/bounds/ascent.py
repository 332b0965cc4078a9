"""Look for the prices that give the best bound, by steps along its slopes."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from jaxres.arrays import Floats
from jaxres.model.physics import Flows
from jaxres.solvers.backends.effort import present_effort
from jaxres.solvers.bounds.priced import Multipliers, Pricing

_MOMENTUM, _MEMORY = 0.8, 0.95
_FEWEST_CELLS, _MOST_CELLS, _PAIRS_A_SECOND = 32, 6_000_000, 3e8
_KEPT = 50


class Round(NamedTuple):
    """Few cells make quick steps, and many make a tight bound."""

    cells: int
    steps: int
    first_rate: float = 0.0  # a step's length, as a share of the usual price
    last_rate: float = 0.0


BRIEFLY = Round(64, 40, 0.05, 0.008)
IN_TURN = (
    (Round(32, 150, 0.06, 0.006), Round(128, 60, 0.008, 0.001), Round(512, 1)),
    (Round(128, 200, 0.008, 0.0004), Round(1024, 1)),
    (Round(256, 150, 0.002, 0.0002), Round(2048, 1)),
)


class Ascent:
    def __init__(self, pricing: Pricing, water_value: Floats, best: Flows) -> None:
        self._pricing, self._prices = pricing, pricing.first(water_value, best)
        # What the places chose at the latest prices. Their mean comes near to keeping the balance.
        self.releases: deque[Floats] = deque(maxlen=_KEPT)
        water, made = np.abs(water_value).mean(1, keepdims=True), self._prices.power
        water = np.maximum(water, 0.1 * water.max())
        self._sizes = np.array(
            np.broadcast_arrays(water, water, made.mean(1, keepdims=True), water)
        )
        self._direction, self._square, self._steps = np.zeros(1), np.zeros(1), 0

    def climb(self, rounds: Iterable[Round], found: Callable[[float], bool]) -> None:
        """Each round goes on from the best of the one before. `found` may say "enough"."""
        for cells, steps, first_rate, last_rate in rounds:
            cells = self._affordable(cells)
            grid, prices, highest = self._pricing.grid(cells), self._prices, -np.inf
            for step in range(steps):
                priced = self._pricing(prices, grid)
                if priced.bound > highest:
                    highest, self._prices = priced.bound, prices
                if found(priced.bound):
                    return
                if steps > 1:
                    self.releases.append(priced.release)
                    rate = first_rate * (last_rate / first_rate) ** (step / (steps - 1))
                    prices = self._stepped(prices, priced.slopes, rate)

    def _affordable(self, cells: int) -> int:
        """As many as fit in memory, and let a step end in time, as it cannot be stopped."""
        periods, seconds = self._pricing.lake_periods, present_effort().seconds
        while cells > _FEWEST_CELLS and (
            cells * periods > _MOST_CELLS or cells**2 * periods > seconds * _PAIRS_A_SECOND
        ):
            cells //= 2
        return cells

    def _stepped(self, prices: Multipliers, slopes: Multipliers, rate: float) -> Multipliers:
        """Each place's slopes are measured against their own recent size."""
        slope, self._steps = np.array(slopes) * self._pricing.free, self._steps + 1
        self._direction = _MOMENTUM * self._direction + (1 - _MOMENTUM) * slope
        self._square = _MEMORY * self._square + (1 - _MEMORY) * np.mean(slope**2, -1, keepdims=True)
        size = np.sqrt(self._square / (1 - _MEMORY**self._steps))
        step = np.divide(self._direction, size, out=np.zeros(slope.shape), where=size > 0)
        water, release, power, lack = np.array(prices) + rate * self._sizes * step
        return Multipliers(water, release, np.maximum(power, 0), np.maximum(lack, 0))
