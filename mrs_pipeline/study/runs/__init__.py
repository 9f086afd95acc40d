"""Workers, scheduling and records."""
