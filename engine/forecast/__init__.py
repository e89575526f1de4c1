"""What the day looks like."""
