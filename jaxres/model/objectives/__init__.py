"""What a schedule is worth: the kinds of term, and their weighted sum."""
