"""What may go wrong."""
