"""What a schedule means."""
