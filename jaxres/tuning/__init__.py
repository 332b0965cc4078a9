"""Find good settings for each of several optimisers, at equal effort."""
