"""Names that differ among the releases of JAX that jaxres runs on."""

from contextlib import AbstractContextManager
from importlib import import_module
from typing import Any

import jax


def x64(is_allowed: bool = True) -> AbstractContextManager[Any]:
    """Allow float64 in this thread alone, so that the user's own setting is untouched."""
    home = jax if hasattr(jax, "enable_x64") else import_module("jax.experimental")  # before 0.8
    switch: AbstractContextManager[Any] = home.enable_x64(is_allowed)
    return switch


def whole_on(device: Any) -> Any:
    """The sharding of an array that lies whole on one device. JAX 0.12 renames it."""
    make = getattr(jax.sharding, "make_single_device_sharding", None)
    return (make or jax.sharding.SingleDeviceSharding)(device)
