"""The tables and figures of a journal's paper, in LaTeX, PDF and one workbook."""
