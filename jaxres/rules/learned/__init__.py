"""Rules that are a user's own network: their kinds, their training and their files."""
