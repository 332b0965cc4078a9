"""What a study, a front or a contrast found, and the file that holds it."""
