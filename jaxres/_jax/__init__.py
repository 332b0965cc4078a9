"""Every choice that depends on the platform, or on JAX's version."""
