"""Stored plans and their exports."""
