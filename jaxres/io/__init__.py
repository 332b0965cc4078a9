"""The problem file, and schedules that users give."""
