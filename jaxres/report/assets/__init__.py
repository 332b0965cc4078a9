"""The report's templates, style sheet and scripts."""
