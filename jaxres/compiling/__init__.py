"""Spend as little time as possible on compilers: keep their programs, or do without them."""
