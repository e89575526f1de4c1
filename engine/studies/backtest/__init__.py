"""Past days replayed under five policies. docs/backtest.md has the method; `replay.py` is the place to start."""
