"""Daybreak plans a microgrid's day ahead."""
