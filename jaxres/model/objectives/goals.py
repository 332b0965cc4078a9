"""The goals of a front: each is one term, or the weighted sum of several that name it."""

from typing import Any

import jax.numpy as jnp

from jaxres.arrays import Number, Numbers, Scalar
from jaxres.pytree import Pytree, static


class Goal(Pytree):
    name: str = static()
    maximise: bool = static()
    terms: tuple[int, ...] = static()
    factors: Numbers  # for each of those
    most: Number | None = None  # cost, where `solve` is to keep it within that

    def cost(self, of_terms: Any) -> Any:
        """From each term's cost, along the first axis."""
        return sum(self.factors[k] * of_terms[term] for k, term in enumerate(self.terms))

    def overrun(self, of_terms: Numbers) -> Scalar:
        """As a term's."""
        assert self.most is not None
        return jnp.maximum(self.cost(of_terms) - self.most, 0) / jnp.maximum(jnp.abs(self.most), 1)
