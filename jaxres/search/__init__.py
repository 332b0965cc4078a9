"""What the author of an optimiser needs: the protocol, random draws and populations."""
