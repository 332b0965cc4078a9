"""Stages 3 and 4: where a sheet's rows of data are, and what each column holds."""
