"""The key-value store of `jax.distributed`. This is jaxres's one use of JAX's internals.

The public way to send bytes is a collective, which cannot be interrupted, and waits for ever for a
process that has died. A shared folder will not do either, since a study need not have one.
"""

from typing import Any

import jax

from jaxres.errors import InputError

_WAIT_MILLISECONDS = 2000


class Lost(Exception):
    """The coordinator, or another process, has died."""


class Store:
    def __init__(self) -> None:
        try:
            from jax._src.distributed import global_state

            client: Any = global_state.client
            self._set, self._get = client.key_value_set_bytes, client.blocking_key_value_get_bytes
        except (ImportError, AttributeError):
            raise InputError(
                f"with JAX {jax.__version__}, several processes cannot share one study. "
                "Give each a --shard and merge them, or install an earlier JAX"
            ) from None

    def put(self, key: str, payload: bytes) -> None:
        self._set(key, b"=" + payload)  # the store takes no empty value

    def get(self, key: str) -> bytes | None:
        """None if it has not come within a moment."""
        try:
            return bytes(self._get(key, _WAIT_MILLISECONDS)[1:])
        except jax.errors.JaxRuntimeError as error:
            if "DEADLINE_EXCEEDED" in str(error):
                return None
            raise Lost from None
