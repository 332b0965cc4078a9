"""A river as an environment for reinforcement learning, in JAX and for Gymnasium."""
