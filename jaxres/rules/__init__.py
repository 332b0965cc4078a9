"""Operating rules: their kinds, their files, and what each does on a river."""
