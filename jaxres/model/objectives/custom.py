"""A user's own term."""

from collections.abc import Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres._jax.tracing import code_of, is_own
from jaxres.arrays import Numbers, Scalar, present
from jaxres.errors import InputError, located
from jaxres.model.network.place import TermData
from jaxres.model.network.system import System
from jaxres.model.objectives.term import Term
from jaxres.model.parameters import check_series, name_of
from jaxres.model.physics import Flows, flows_like
from jaxres.pytree import added, static, take


class Custom(Term):
    """A JAX function of the flows. It has no rows."""

    kind: str = static("custom")
    aims_at = "unknown"
    is_separable = False

    series: Any = added()  # one, or a dictionary of them, each [period]
    by_period: bool | None = added(static=True)

    @property
    def title(self) -> str:
        return f"the term {self.name or name_of(self.function)!r}"

    @property
    def is_sum_over_periods(self) -> bool:
        return bool(self.by_period)

    def check(self, system: System) -> None:
        with located(self.title):
            check_series(self.series, system.shape[1])

    def select(self, periods: Any) -> Self:
        return self.replace(series=take(self.series, periods))

    def data(self) -> Mapping[str, Numbers]:
        return {f"series {k}": one for k, one in enumerate(jax.tree.leaves(self.series))}

    def _series_in(self, data: TermData) -> Any:
        """From the system that they were laid on, where every place has the same row."""
        rows = [data[name][0] for name in self.data()]
        return jax.tree.unflatten(jax.tree.structure(self.series), rows)

    def value(self, system: System, flows: Flows, data: TermData) -> Scalar:
        return self.of(flows, self._series_in(data))

    def in_period(self, flows: Flows, data: TermData) -> Scalar:
        return self._called(flows, self._series_in(data))

    def of(self, flows: Flows, series: Any) -> Scalar:
        if not self.by_period:
            return self._called(flows, series)
        return jax.vmap(self._called, (1, 0))(flows, series).sum()

    def _called(self, flows: Flows, series: Any) -> Scalar:
        more = (x for x in (self.given and self.given.tree, series) if x is not None)
        value = present(self.function)(flows, *more)
        if self.by_period and np.shape(value) not in ((), (1,)):
            raise InputError(
                f"{self.title} must return one number for a period, not shape {np.shape(value)}. "
                "Sum over the places, and give what varies by period as series"
            )
        with located(self.title):
            return as_number(value).astype(flows.release.dtype)

    def with_present_code(self, system: System) -> Self:
        if is_own(self.function):
            return self
        flows = flows_like(system, jax.ShapeDtypeStruct(system.shape, np.float64))
        if self.given is None and self.series is None and not self.by_period:
            # The function alone, as stored studies know it.
            return self.replace(_code=code_of(self.function, present(self.function), flows))
        return self.replace(_code=code_of(self.function, Custom.of, self, flows, self.series))


def as_number(value: Any) -> Array:
    is_listed = value is None or isinstance(value, Mapping | list | tuple)
    if is_listed or jnp.size(value) != 1:
        returned = f"a {type(value).__name__}" if is_listed else f"shape {jnp.shape(value)}"
        raise InputError(
            f"an objective must return one number, not {returned}. "
            "For a function with several objectives, use pareto"
        )
    return jnp.reshape(value, ())
