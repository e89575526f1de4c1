"""All that an operator touches."""
