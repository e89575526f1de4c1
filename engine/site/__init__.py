"""What the microgrid is."""
