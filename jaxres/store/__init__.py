"""Result folders in which nothing is lost, and the fingerprints that tell studies apart."""
