"""What a schedule does, in an engineer's terms."""
