"""What optimisers share that run copies of another."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any, ClassVar, Self

from jaxres.search.algorithm import Algorithm


class Wrapper(Algorithm):
    """An optimiser that runs copies of `optimiser`."""

    _own_settings: ClassVar[tuple[str, ...]]

    # These two follow from the optimiser's own.
    population: int = field(default=100, init=False, metadata={"static": True})
    bounds: str = field(default="clip", init=False, metadata={"static": True})
    optimiser: Algorithm

    def configure(self, changes: Mapping[str, Any]) -> Self:
        """Any setting that is not its own is the optimiser's, as `population` is."""
        own = {name: value for name, value in changes.items() if name in self._own_settings}
        rest = {name: value for name, value in changes.items() if name not in own}
        return self.replace(optimiser=self.optimiser.configure(rest), **own)

    @property
    def uses_gradients(self) -> bool:  # type: ignore[override]
        return self.optimiser.uses_gradients

    @property
    def steps_alone(self) -> bool:
        return self.optimiser.steps_alone
