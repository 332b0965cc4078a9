"""The optimiser protocol, the batched runner, devices and checkpoints."""
