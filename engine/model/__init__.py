"""The equations of one case."""
