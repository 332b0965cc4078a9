"""An `Environment` for Gymnasium, which is an optional dependency."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.spaces import Box
from jax import Array

from jaxres._jax import platforms, versions
from jaxres.errors import InputError
from jaxres.model.physics import Flows


class GymnasiumRiver(gymnasium.Env[Any, Any]):
    """It simulates on the CPU, in float64. A river goes on after its record, so it is truncated."""

    metadata: ClassVar[dict[str, Any]] = {"render_modes": []}  # type: ignore[misc]

    def __init__(self, environment: Any) -> None:
        self.environment, self._state = environment, None
        self.observation_space = Box(-1, 1, (len(environment.observations),), np.float32)
        self.action_space = Box(0, 1, (len(environment.actions),), np.float32)
        self.spec = EnvSpec("jaxres/River-v0", partial(type(self), environment))
        self._in_float64 = river = versions.afresh(environment)
        # A call would take longer to pass all the environment's arrays than to step.
        self._step = jax.jit(lambda state, action: _packed(river.step(state, action)))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.environment,), {"_state": self._state}

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        with platforms.on_host():
            key = jax.random.key(self.np_random.integers(2**31))
            observation, self._state = self._in_float64.reset(key)
        return np.array(observation, np.float32), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._state is None:
            raise gymnasium.error.ResetNeeded("call reset, before an episode's first step")
        if np.isnan(chosen := np.asarray(action, float)).any():
            raise InputError(f"the action has NaN in it: {chosen}")
        with platforms.on_host():
            state, observation, numbers, flows = self._step(self._state, chosen)
        reward, is_done, missed = np.asarray(numbers).tolist()
        self._state = None if is_done else state
        info = dict(zip(Flows._fields, np.array(flows), strict=False)) | {"missed": missed}
        return np.array(observation, np.float32), reward, False, bool(is_done), info

    def rule(self, policy: Callable[[Any], Any]) -> Any:
        """Any Python function from an observation to an action, as an operating rule.

        It can be followed, scored and applied, but not saved or differentiated.
        """
        result = jax.ShapeDtypeStruct(self.action_space.shape or (), np.float32)

        def on_host(observation: Array) -> Any:
            return np.asarray(policy(np.array(observation)), np.float32).reshape(result.shape)

        def function(_: None, observation: Array) -> Any:
            seen = observation.astype(jnp.float32)
            return jax.pure_callback(on_host, result, seen, vmap_method="sequential")

        return self.environment.rule(None, function)


def _packed(transition: Any) -> tuple[Any, Array, Array, Array]:
    """In few arrays, as each takes microseconds to fetch."""
    _, state, reward, is_done, info = transition
    numbers = jnp.stack([reward, is_done, info["missed"]])
    return state, info["final_observation"], numbers, jnp.stack(jax.tree.leaves(info["flows"]))
