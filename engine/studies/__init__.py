"""Sweeps, stress tests and backtests."""
