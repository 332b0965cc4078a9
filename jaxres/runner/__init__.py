"""The compiled loop, its batches, devices and checkpoints. It knows no reservoirs."""
