"""One rule followed through many futures: an outlook, a stress test, and a yield."""
