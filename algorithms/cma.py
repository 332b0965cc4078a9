"""CMA-ES (Hansen 2016), with restarts that double the population (Auger & Hansen 2005)."""

from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxres.arrays import ByMember, Costs, Key, Point, Positions, Scalar
from jaxres.pytree import static
from jaxres.search.algorithm import Algorithm, Clock, setting
from jaxres.search.draws import draw
from jaxres.search.faces import folded, unfolded
from jaxres.search.population import Population, ranks

_ROUNDING = 10  # times the precision: a difference below this is no progress
_WIDEST = 2.0  # a deviation beyond this only goes round the mirrored cube


class Gaussian(NamedTuple):
    """What a restart makes afresh. The matrices are vectors in the separable form."""

    mean: Point
    step: Scalar  # σ
    covariance: Array
    factor: Array  # its lower Cholesky factor
    path: Point  # p_c
    step_path: Point  # p_σ
    age: Scalar  # in generations
    record: Scalar  # the best mean cost of a generation's parents
    stale: Scalar  # generations since then


class Evolution(NamedTuple):
    """A generation takes `steps` steps of `population` samples each, so that no shape changes."""

    gaussian: Gaussian
    moves: Array  # [step, member, dimension]: y, from the mean and in units of σ
    costs: Array  # [step, member]
    steps: Scalar
    taken: Scalar
    asked: Positions


class Rates(NamedTuple):
    """The usual values for a dimension and a population."""

    weight: ByMember  # by rank: positive for parents, and negative for the worse half
    effective: Scalar  # μ_eff
    rank_one: Scalar  # c_1
    rank_mu: Scalar  # c_μ
    path: Scalar  # c_c
    step_path: Scalar  # c_σ
    damping: Scalar  # d_σ

    @classmethod
    def of(cls, rank: ByMember, size: Scalar, n: int, is_separable: bool) -> "Rates":
        raw = jnp.where(rank < size, jnp.log((size + 1) / 2) - jnp.log1p(rank), 0)
        good, bad = jnp.maximum(raw, 0), jnp.maximum(-raw, 0)
        effective, effective_bad = (part.sum() ** 2 / (part**2).sum() for part in (good, bad))
        # A diagonal has fewer numbers to learn, and so learns faster (Ros & Hansen 2008).
        faster = (n + 2) / 3 if is_separable else 1
        rank_one = 2 * faster / ((n + 1.3) ** 2 + effective)
        rank_mu = 2 * faster * (effective - 1.75 + 1 / effective) / ((n + 2) ** 2 + effective)
        rank_mu = jnp.minimum(1 - rank_one, rank_mu)
        most_bad = jnp.minimum(1 + rank_one / rank_mu, 1 + 2 * effective_bad / (effective + 2))
        most_bad = jnp.minimum(most_bad, (1 - rank_one - rank_mu) / (n * rank_mu))
        step_path = (effective + 2) / (n + effective + 3)
        return cls(
            good / good.sum() - most_bad * bad / bad.sum(),
            effective,
            rank_one,
            rank_mu,
            (4 + effective / n) / (n + 4 + 2 * effective / n),
            step_path,
            1 + 2 * jnp.maximum(0, jnp.sqrt((effective - 1) / (n + 1)) - 1) + step_path,
        )


def _product(first: Array, second: Array) -> Array:
    return jnp.matmul(first, second, precision=lax.Precision.HIGHEST)


def _whitened(factor: Array, moves: Positions) -> Positions:
    if factor.ndim == 1:
        return moves / factor[None]
    return jax.scipy.linalg.solve_triangular(factor, moves.T, lower=True).T


class CMAES(Algorithm):
    """Samples a Gaussian, and adapts its mean, size and shape to the better samples."""

    name = "cma-es"
    smallest_population = 4
    presets: ClassVar = {"paper": {"population": 10, "deviation": 0.5}, "tuned": {}}

    population: int = static(16)
    deviation: float = setting(0.3, 1e-12, _WIDEST)  # σ at each start
    growth: int = static(8)  # the population doubles until it is this many times the first
    full_up_to: int = static(200, least=0)  # variables; with more, only variances are adapted

    def _fresh(self, mean: Point) -> Gaussian:
        zero, ones = jnp.zeros((), mean.dtype), jnp.ones_like(mean)
        unit = jnp.eye(len(mean), dtype=mean.dtype) if len(mean) <= self.full_up_to else ones
        step = zero + self.deviation
        return Gaussian(mean, step, unit, unit, 0 * ones, 0 * ones, zero, zero + jnp.inf, zero)

    def init(self, key: Key, position: Positions, cost: Costs) -> Evolution:
        best = Population(position, cost).best
        moves = jnp.zeros((self.growth, *position.shape), position.dtype)
        gaussian = self._fresh(unfolded(best, best))
        return Evolution(gaussian, moves, moves[..., 0], jnp.int32(1), jnp.int32(0), position)

    def ask(self, key: Key, state: Evolution, clock: Clock) -> tuple[Positions, Evolution]:
        mean, step, _, factor = state.gaussian[:4]
        noise = jax.random.normal(key, state.asked.shape, jnp.float32).astype(mean.dtype)
        moves = noise * factor[None] if factor.ndim == 1 else _product(noise, factor.T)
        asked = folded(mean[None] + step * moves)
        return asked, state._replace(moves=state.moves.at[state.taken].set(moves), asked=asked)

    def tell(
        self, key: Key, state: Evolution, candidate: Positions, cost: Costs, clock: Clock
    ) -> Evolution:
        # In a decomposition, it may be told of another's point.
        mean, step = state.gaussian[:2]
        is_own = (candidate == state.asked).all(1, keepdims=True)
        others = (unfolded(candidate, mean[None]) - mean[None]) / step
        moves = jnp.where(is_own, state.moves[state.taken], others)
        state = state._replace(
            moves=state.moves.at[state.taken].set(moves),
            costs=state.costs.at[state.taken].set(cost),
            taken=state.taken + 1,
        )
        # Until the first restart most rows are empty. Where branches are real, they are left out.
        is_branched = state.gaussian.factor.ndim == 2 and not clock.branchless
        sizes = sorted({1, self.growth}) if is_branched else [self.growth]
        branches: list[Any] = [
            lambda same: same,
            *(partial(self._generation, key, k) for k in sizes),
        ]
        chosen = (state.taken == state.steps) * jnp.minimum(state.steps, len(sizes))
        after: Evolution = lax.switch(chosen, branches, state)
        return after

    def _generation(self, key: Key, steps: int, state: Evolution) -> Evolution:
        """From the first `steps` steps' rows, of which the last may be unused."""
        moves, size = jnp.concatenate(state.moves[:steps]), state.steps * self.population
        cost = jnp.where(jnp.arange(len(moves)) < size, state.costs[:steps].ravel(), jnp.inf)
        rank, size = ranks(cost).astype(cost.dtype), size.astype(cost.dtype)
        rates = Rates.of(rank, size, moves.shape[1], state.gaussian.factor.ndim == 1)
        adapted = _watched(_adapted(state.gaussian, moves, rates), cost, rates)
        is_over = _is_spent(adapted, size)
        anew = self._fresh(draw(key, cost.dtype, adapted.mean.shape)[0])
        return state._replace(
            gaussian=jax.tree.map(lambda *pair: jnp.where(is_over, *pair), anew, adapted),
            steps=jnp.where(is_over, jnp.minimum(2 * state.steps, self.growth), state.steps),
            taken=jnp.int32(0),
        )


def _adapted(old: Gaussian, moves: Positions, rates: Rates) -> Gaussian:
    n, age = len(old.mean), old.age + 1
    expected = n**0.5 * (1 - 1 / (4 * n) + 1 / (21 * n**2))  # the length of a standard normal
    white = _whitened(old.factor, moves)
    length = jnp.linalg.norm(white, axis=1) + 1e-12
    # A point from elsewhere counts only as far as a long sample would (Hansen 2011).
    kept = jnp.minimum(1, (expected + 3) / length)
    parents = jnp.maximum(rates.weight, 0) * kept
    move = _product(parents, moves)

    def cumulated(path: Point, rate: Scalar, latest: Point) -> Point:
        return (1 - rate) * path + jnp.sqrt(rate * (2 - rate) * rates.effective) * latest

    step_path = cumulated(old.step_path, rates.step_path, _product(parents, white))
    stride = jnp.linalg.norm(step_path) / expected
    is_steady = stride / jnp.sqrt(1 - (1 - rates.step_path) ** (2 * age)) < 1.4 + 2 / (n + 1)
    path = cumulated(old.path, rates.path, is_steady * move)
    change = jnp.minimum(rates.step_path / rates.damping * (stride - 1), 1)

    # Bad samples count by their direction alone, which keeps the matrix positive definite.
    weight = rates.rank_mu * rates.weight * jnp.where(rates.weight < 0, n / length**2, kept**2)
    weight, directions = jnp.append(weight, rates.rank_one), jnp.vstack([moves, path])
    forgotten = rates.rank_one * (1 - ~is_steady * rates.path * (2 - rates.path))
    covariance = (1 - forgotten - rates.rank_mu * rates.weight.sum()) * old.covariance
    if covariance.ndim == 1:
        covariance += _product(weight, directions**2)
        factor = jnp.sqrt(covariance)
    else:
        covariance += _product(directions.T, weight[:, None] * directions)
        factor = lax.linalg.cholesky(covariance, symmetrize_input=False)
    step = jnp.minimum(old.step * jnp.exp(change), _WIDEST / _deviations(covariance).min())
    return Gaussian(
        old.mean + old.step * move, step, covariance, factor, path, step_path, age, *old[7:]
    )


def _deviations(covariance: Array) -> Point:
    return jnp.sqrt(
        covariance if covariance.ndim == 1 else covariance.ravel()[:: len(covariance) + 1]
    )


def _watched(gaussian: Gaussian, cost: Costs, rates: Rates) -> Gaussian:
    level = jnp.where(rates.weight > 0, rates.weight * cost, 0).sum()
    is_better = level + _ROUNDING * jnp.finfo(cost.dtype).eps * jnp.abs(level) < gaussian.record
    return gaussian._replace(
        record=jnp.where(is_better, level, gaussian.record),
        stale=jnp.where(is_better, 0, gaussian.stale + 1),
    )


def _is_spent(gaussian: Gaussian, size: Scalar) -> Scalar:
    """Whether it has stalled, shrunk to a point, or grown too thin to factorise."""
    n, eps = len(gaussian.mean), jnp.finfo(gaussian.step.dtype).eps
    patience = 120 + 30 * n / size + 0.2 * gaussian.age
    is_wide = gaussian.step * _deviations(gaussian.covariance).max() > 10 * eps
    is_sound = jnp.isfinite(gaussian.factor).all() & jnp.isfinite(gaussian.mean).all()
    return jnp.asarray((gaussian.stale > patience) | ~is_wide | ~is_sound)
